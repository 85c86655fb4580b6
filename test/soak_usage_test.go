package test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const (
	// heapSlack allows for what fills up slowly to a fixed size, such as the console's recent decisions.
	heapSlack = 2 << 20
	// countSlack allows for a goroutine or a connection that happened to be between two lives when the first count was taken.
	countSlack = 2
	// maxStoreConnections is the manual's limit. Below it, the pool grows and shrinks as it likes.
	maxStoreConnections = 7
)

// usage is what a sidecar has taken from the machine.
type usage struct {
	heap             int
	goroutines       goroutineCounts
	files            int // that are not sockets
	sockets          int // but for the store's
	storeConnections int
	slots            int // replication slots
}

func (u usage) String() string {
	return fmt.Sprintf("%d KiB of live heap, %d goroutines, %d files, %d sockets, %d connections to the store, %d replication slots",
		u.heap>>10, u.goroutines.total(), u.files, u.sockets, u.storeConnections, u.slots)
}

func (u usage) within(warm usage) bool {
	return u.heap <= warm.heap+heapSlack &&
		u.goroutines.within(warm.goroutines) &&
		u.files <= warm.files &&
		u.sockets <= warm.sockets+countSlack &&
		u.storeConnections <= maxStoreConnections &&
		u.slots <= 1
}

// goroutineCounts are by the function that each goroutine runs, so that those which end cannot hide those which leak.
type goroutineCounts map[string]int

func (g goroutineCounts) total() (sum int) {
	for _, count := range g {
		sum += count
	}
	return sum
}

func (g goroutineCounts) within(warm goroutineCounts) bool {
	for function, count := range g {
		if count > warm[function]+countSlack {
			return false
		}
	}
	return true
}

// lowestUsage takes the least of several measurements, as what a round has started may still be ending.
func (s *soak) lowestUsage() usage {
	lowest := s.usage()
	for range 5 {
		time.Sleep(100 * time.Millisecond)
		u := s.usage()
		lowest.heap = min(lowest.heap, u.heap)
		lowest.files = min(lowest.files, u.files)
		lowest.sockets = min(lowest.sockets, u.sockets)
		lowest.storeConnections = min(lowest.storeConnections, u.storeConnections)
		lowest.slots = min(lowest.slots, u.slots)
		if u.goroutines.total() < lowest.goroutines.total() {
			lowest.goroutines = u.goroutines
		}
	}
	return lowest
}

// usageOnceWithin gives the sidecar time to come down to its earlier usage. The limit only ends a test that has failed.
func (s *soak) usageOnceWithin(warm usage) usage {
	deadline := time.Now().Add(time.Minute)
	for {
		u := s.lowestUsage()
		if u.within(warm) || time.Now().After(deadline) {
			return u
		}
	}
}

func (s *soak) usage() (u usage) {
	// The client and the backend close their idle connections, whose number is a matter of chance.
	s.client.CloseIdleConnections()
	s.backend.Config.SetKeepAlivesEnabled(false)
	defer s.backend.Config.SetKeepAlivesEnabled(true)

	u.heap = s.liveHeap()
	u.goroutines = s.goroutines()
	OK(s.t, s.app.conn.QueryRow(s.t.Context(), "SELECT count(*) FROM pg_replication_slots").Scan(&u.slots))

	toStore := s.socketsTo(s.store.Address)
	for _, descriptor := range Must(filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", s.PID())))(s.t) {
		target, err := os.Readlink(descriptor)
		switch {
		case err != nil: // it has just been closed
		case toStore[target]:
			u.storeConnections++
		case strings.HasPrefix(target, "socket:"):
			u.sockets++
		default:
			u.files++
		}
	}
	return u
}

// liveHeap has the sidecar collect its garbage first.
func (s *soak) liveHeap() (bytes int) {
	_, figure, _ := strings.Cut(s.get("/debug/pprof/heap?gc=1&debug=1").Body, "\n# HeapAlloc = ")
	Must(fmt.Sscan(figure, &bytes))(s.t)
	return bytes
}

// goroutines reads the profile. That has a heading, and then a paragraph for each stack: a count, and the frames from the inside out.
func (s *soak) goroutines() goroutineCounts {
	_, stacks, _ := strings.Cut(strings.TrimSpace(s.get("/debug/pprof/goroutine?debug=1").Body), "\n")
	counts := goroutineCounts{}
	for stack := range strings.SplitSeq(stacks, "\n\n") {
		var count int
		Must(fmt.Sscan(stack, &count))(s.t)
		outermost := ""
		for _, frame := range stackFrame.FindAllStringSubmatch(stack, -1) {
			if !strings.HasPrefix(frame[1], "sync.") {
				outermost = frame[1]
			}
		}
		// pgx starts one of these when a write is slow, and it stays until that connection's next use. Connections have their own count.
		if !strings.HasSuffix(outermost, ".bgRead") {
			counts[outermost] += count
		}
	}
	return counts
}

var stackFrame = regexp.MustCompile(`(?m)^#\s+0x\w+\s+(\S+)\+0x`)

// socketsTo returns the sockets that are connected to an address, named as the links in /proc/PID/fd name them.
func (s *soak) socketsTo(address string) map[string]bool {
	const remoteColumn, inodeColumn = 2, 9
	port := fmt.Sprintf(":%04X", Must(strconv.Atoi(harness.Port(address)))(s.t))
	table := Must(os.ReadFile(fmt.Sprintf("/proc/%d/net/tcp", s.PID())))(s.t)
	sockets := map[string]bool{}
	for line := range strings.Lines(string(table)) {
		columns := strings.Fields(line)
		if strings.HasSuffix(columns[remoteColumn], port) {
			sockets["socket:["+columns[inodeColumn]+"]"] = true
		}
	}
	return sockets
}
