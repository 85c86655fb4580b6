package cli

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// headroom is the least that the heap may grow between collections. By default a small
	// heap gets only its own size again, and a busy sidecar would collect many times a second.
	headroom = 40 << 20
	// A large heap is mostly the graph, which has few pointers and so is cheap to collect. Room to double would be wasted.
	leastGrowthPercent = 20
)

// keepHeadroom sets GOGC anew after each collection, unless the operator has set it.
func keepHeadroom() {
	if os.Getenv("GOGC") != "" {
		return
	}
	const smallestHeap = 4 << 20 // that the runtime plans for
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(int(max(leastGrowthPercent, 100*headroom/max(smallestHeap, live[0].Value.Uint64()))))
	runtime.AddCleanup(new([32]byte), func(struct{}) { keepHeadroom() }, struct{}{})
}
