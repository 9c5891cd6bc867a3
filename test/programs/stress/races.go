// `races SEED LENGTH`: goroutines race on a table and make garbage, for a few times LENGTH milliseconds. What it
// prints depends on where each was interrupted.
package main

import (
	"fmt"
	"math/rand"
	"os"
	"runtime"
	"sort"
	"strconv"
	"sync"
)

const racers = 4

var table [64]uint64

func mix(hash, value uint64) uint64 {
	hash = (hash ^ value) * 0x9e3779b97f4a7c15
	return hash ^ hash>>29
}

// This loop calls nothing, so the runtime can stop it only with a signal.
func loseUpdates(signature uint64, turns int) uint64 {
	for i := 0; i < turns; i++ {
		signature = mix(signature, table[i%64])
		table[signature%64] += signature
	}
	return signature
}

type tree struct {
	left, right *tree
	value       uint64
}

func grow(depth int) *tree {
	if depth == 0 {
		table[0]++
		return &tree{value: table[0]}
	}
	return &tree{left: grow(depth - 1), right: grow(depth - 1)}
}

func (t *tree) hash() uint64 {
	if t.left == nil {
		return t.value
	}
	return mix(t.left.hash()+1, t.right.hash())
}

func median(count int) uint64 {
	values := make([]float64, count)
	for i := range values {
		table[i%64] = mix(table[i%64], uint64(i))
		values[i] = float64(table[i%64]>>12) / 3
	}
	sort.Float64s(values)
	return uint64(values[count/2])
}

func race(random *rand.Rand, length int) (signature uint64) {
	for i := 0; i < length; i++ {
		switch random.Intn(3) {
		case 0:
			signature = loseUpdates(signature, 1+random.Intn(150000))
		case 1:
			signature = mix(signature, grow(8+random.Intn(5)).hash())
		case 2:
			signature = mix(signature, median(1+random.Intn(3000)))
		}
	}
	return signature
}

func main() {
	seed, _ := strconv.Atoi(os.Args[1])
	length, _ := strconv.Atoi(os.Args[2])
	runtime.GOMAXPROCS(racers)
	var signatures [racers]uint64
	var group sync.WaitGroup
	for i := range signatures {
		group.Add(1)
		go func(i int) {
			defer group.Done()
			signatures[i] = race(rand.New(rand.NewSource(int64(seed*racers+i))), length)
		}(i)
	}
	group.Wait()
	for i, signature := range signatures {
		fmt.Printf("racer %d: %x\n", i, signature)
	}
	fmt.Printf("shared: %x\n", table[0])
}
