// `busy-goroutine TICKS` waits for that many ticks in which a goroutine has computed. Then it collects garbage, for
// which the runtime has to stop that goroutine with SIGURG.
package main

import (
	"fmt"
	"os"
	"runtime"
	"strconv"
	"sync/atomic"
	"time"
)

var sink [64]uint64
var steps uint64

//go:noinline
func step(x uint64) {
	sink[x%64] = sink[(x+1)%64]*31 + x
	atomic.StoreUint64(&steps, x)
}

func main() {
	wanted, _ := strconv.Atoi(os.Args[1])
	go func() {
		for x := uint64(1); ; x++ {
			step(x)
		}
	}()
	ticker := time.NewTicker(100 * time.Millisecond)
	ticks := 0
	for ticks < wanted {
		before := atomic.LoadUint64(&steps)
		<-ticker.C
		if atomic.LoadUint64(&steps) != before {
			ticks++
		}
	}
	runtime.GC()
	fmt.Println(ticks, "ticks while the goroutine computed")
}
