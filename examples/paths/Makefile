CXXFLAGS = -std=c++17 -g -O0 -Wall -Wextra -Werror
SOURCES = $(wildcard *.cpp)

paths: $(SOURCES) $(wildcard *.h)
	$(CXX) $(CXXFLAGS) -o $@ $(SOURCES)

clean:
	rm -f paths

.PHONY: clean
