package test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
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
	heap, goroutines int
	files            int // that are not sockets
	sockets          int // but for the store's
	storeConnections int
	slots            int // replication slots
}

func (u usage) String() string {
	return fmt.Sprintf("%d KiB of live heap, %d goroutines, %d files, %d sockets, %d connections to the store, %d replication slots",
		u.heap>>10, u.goroutines, u.files, u.sockets, u.storeConnections, u.slots)
}

func (u usage) within(warm usage) bool {
	return u.heap <= warm.heap+heapSlack &&
		u.goroutines <= warm.goroutines+countSlack &&
		u.files <= warm.files &&
		u.sockets <= warm.sockets+countSlack &&
		u.storeConnections <= maxStoreConnections &&
		u.slots <= 1
}

// lowestUsage takes the least of several measurements, as what a round has started may still be ending.
func (s *soak) lowestUsage() usage {
	lowest := s.usage()
	for range 5 {
		time.Sleep(100 * time.Millisecond)
		u := s.usage()
		lowest = usage{
			min(u.heap, lowest.heap), min(u.goroutines, lowest.goroutines), min(u.files, lowest.files),
			min(u.sockets, lowest.sockets), min(u.storeConnections, lowest.storeConnections), min(u.slots, lowest.slots),
		}
	}
	return lowest
}

// usageOnceWithin gives the sidecar time to come down to its earlier usage. The limit only ends a test that has failed.
func (s *soak) usageOnceWithin(warm usage) usage {
	deadline := time.Now().Add(20 * time.Second)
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

	profile := s.get("/debug/pprof/heap?gc=1&debug=1")
	Equal(s.t, profile.Status, http.StatusOK)
	_, figure, _ := strings.Cut(profile.Body, "\n# HeapAlloc = ")
	Must(fmt.Sscan(figure, &u.heap))(s.t)
	u.goroutines = int(s.metric("go_goroutines"))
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
