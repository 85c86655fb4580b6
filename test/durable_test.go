package test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

// remembers checks that each edge is in the sidecar's history.
func (s sidecar) remembers(edges *sync.Map) (count int) {
	s.t.Helper()
	history := s.history("")
	slices.Sort(history)
	edges.Range(func(edge, _ any) bool {
		if _, found := slices.BinarySearch(history, edge.(string)); !found {
			s.t.Fatalf("forgot %s", edge)
		}
		count++
		return true
	})
	return count
}

func TestNoAnsweredPermitIsForgottenAfterSIGKILL(t *testing.T) {
	t.Parallel()
	dir, random := project(t, forwardAuth, nil), rand.New(rand.NewPCG(3, 4))
	var answered sync.Map
	var next, last atomic.Int64
	s := serve(t, dir)
	for range 20 {
		doomed, delay := s, time.Duration(random.IntN(200))*time.Millisecond
		kill := sync.OnceFunc(func() { time.AfterFunc(delay, func() { doomed.Signal(syscall.SIGKILL) }) })
		together(8, func(int) {
			defer kill()
			for {
				n := next.Add(1)
				user := fmt.Sprint("u", n)
				s.status(user, fmt.Sprintf("POST /invoices/%d/view", n)) // keeps the background queue busy too
				if s.status(user, "GET /files/0") != http.StatusOK {
					return
				}
				answered.Store("user:"+user+" blocked(clients) company:1", true)
				last.Store(n)
				kill()
			}
		})
		s.Stop(syscall.SIGKILL)
		s = serve(t, dir)
		s.remembers(&answered)
		Equal(t, s.status(fmt.Sprint("u", last.Load()), "GET /files/1"), http.StatusForbidden)
	}
	t.Log(s.remembers(&answered), "permits were answered")
}

func TestASecondSidecarCannotShareAnEmbeddedStore(t *testing.T) {
	t.Parallel()
	dir := project(t, "", nil)
	serve(t, dir)
	for _, command := range []string{"serve", "export"} {
		status, output := run(t, dir, command)
		Equal(t, status, 1)
		Contains(t, output, "another process holds this store")
	}
}

// edgeLines returns the relationships and the history in an export.
func edgeLines(export string) []string {
	return slices.DeleteFunc(strings.Split(export, "\n"), func(line string) bool {
		return !strings.HasPrefix(line, `{"kind":"relationship"`) && !strings.HasPrefix(line, `{"kind":"history"`)
	})
}

// The fixtures were written by the release that introduced each format. They never change.
func TestEveryReleasedStoreStillOpens(t *testing.T) {
	t.Parallel()
	want := string(Must(os.ReadFile("testdata/formats/export-1.jsonl"))(t))
	check := func(t *testing.T, dir string) {
		succeed(t, dir, "export", "again.jsonl")
		Equal(t, edgeLines(string(Must(os.ReadFile(filepath.Join(dir, "again.jsonl")))(t))), edgeLines(want))
		s := serve(t, dir)
		Equal(t, []int{s.status("ana", "GET /files/1"), s.status("Zoë", "POST /invoices/7/approve"), s.status("auth0|42", "GET /docs/secret")}, []int{403, 403, 200})
	}
	t.Run("embedded 1", func(t *testing.T) {
		dir := project(t, forwardAuth, nil)
		OK(t, os.CopyFS(filepath.Join(dir, "data"), os.DirFS("testdata/formats/embedded-1")))
		check(t, dir)
	})
	t.Run("export 1", func(t *testing.T) {
		dir := project(t, forwardAuth, map[string]string{"backup.jsonl": want})
		succeed(t, dir, "import", "backup.jsonl")
		check(t, dir)
	})
	t.Run("postgres 1", func(t *testing.T) {
		f := newFleet(t)
		f.exec(string(Must(os.ReadFile("testdata/formats/postgres-1.sql"))(t)))
		check(t, f.project(f.server.Address, ""))
	})
}
