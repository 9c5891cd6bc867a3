// Allocates enough for many collections, and with any argument forces some too. Built with -N -l, the collector's
// threads wait for each other in loops that make no call.
package main

import (
	"fmt"
	"os"
	"runtime"
)

var keep [][]byte

func main() {
	for i := 0; i < 200; i++ {
		keep = append(keep[:0], make([]byte, 1<<20+i))
		if len(os.Args) > 1 && i%10 == 0 {
			runtime.GC()
		}
	}
	fmt.Println("done")
}
