package embedded

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
)

var quietly = store.Options{Log: Quiet}

func TestContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Opener {
		dir := t.TempDir()
		return func() store.Store { return Must(Open(dir, quietly))(t) }
	})
}

func numbered(name string, count int) store.Batch {
	var batch store.Batch
	for i := range count {
		batch.Record = append(batch.Record, storetest.Records(storetest.Start, storetest.Relationship("user:"+name, "allowed(read)", fmt.Sprint("file:", i)))...)
	}
	return batch
}

func TestAFailedCommitLeavesNothingAndServiceResumes(t *testing.T) {
	for name, kinds := range map[string][]errorfs.OpKind{
		"write": {errorfs.OpFileWrite},
		"sync":  {errorfs.OpFileSync, errorfs.OpFileSyncData},
	} {
		t.Run(name, func(t *testing.T) {
			var failing atomic.Bool
			dir := t.TempDir()
			s := Must(open(dir, errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
				if failing.Load() && (op.Kind == kinds[0] || op.Kind == kinds[len(kinds)-1]) {
					return syscall.ENOSPC
				}
				return nil
			})), quietly))(t)
			at := storetest.Commit(t, s, numbered("before", 1)).Position

			failing.Store(true)
			for range 3 {
				_, err := storetest.Try(s, at, numbered("during", 1))
				Is(t, err, syscall.ENOSPC)
			}
			failing.Store(false)
			Must(storetest.Try(s, at, numbered("after", 1)))(t)
			OK(t, s.Close())

			s = Must(Open(dir, quietly))(t)
			defer s.Close()
			Equal(t, storetest.Read(t, s).History, append(numbered("after", 1).Record, numbered("before", 1).Record...))
		})
	}
}

// The disk fails at a random operation, flushes and reopening included, and stays down for a while.
func TestRandomDiskFailuresLoseNoAnsweredCommit(t *testing.T) {
	random, dir := rand.New(rand.NewPCG(1, 1)), t.TempDir()
	var untilFailure atomic.Int64
	untilFailure.Store(1 << 40)
	disk := errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && op.Kind != errorfs.OpFileClose && untilFailure.Add(-1) < 0 {
			return syscall.EIO
		}
		return nil
	}))
	s := Must(open(dir, disk, quietly))(t)
	at, answered, failures := storetest.Position(t, s), map[string]bool{}, 0
	for round := range 120 {
		if untilFailure.Load() < 0 || round == 0 {
			untilFailure.Store(random.Int64N(150))
		}
		name := fmt.Sprint(round, strings.Repeat("x", 1000)) // so that memtables fill
		result, err := storetest.Try(s, at, numbered(name, 300))
		switch {
		case err == nil:
			at, answered["user:"+name] = result.Position, true
		case errors.Is(err, store.ErrLostTrack):
			at = *s.position.Load()
		default:
			failures++
		}
	}
	_ = s.Close() // the disk may be down

	s = Must(Open(dir, quietly))(t)
	defer s.Close()
	kept := map[string]int{}
	for _, r := range storetest.Read(t, s).History {
		kept[r.From]++
	}
	for name := range answered {
		Equal(t, kept[name], 300)
	}
	if failures < 10 || len(answered) < 10 {
		t.Fatalf("the test proves little: %d failures, %d successes", failures, len(answered))
	}
}

func TestStartUpRefusesAStoreThatItCannotTrust(t *testing.T) {
	only := func(t *testing.T, dir, pattern string) string {
		found := Must(filepath.Glob(filepath.Join(dir, pattern)))(t)
		return found[len(found)-1]
	}
	flip := func(t *testing.T, path string) {
		data := Must(os.ReadFile(path))(t)
		data[len(data)/3] ^= 0xff
		OK(t, os.WriteFile(path, data, 0o600))
	}
	for name, c := range map[string]struct {
		crashed bool
		harm    func(t *testing.T, dir string)
		want    string
	}{
		"a newer format":      {false, func(t *testing.T, dir string) { OK(t, os.WriteFile(dir+"/FORMAT", []byte("rppm-store 3\n"), 0o600)) }, "newer version"},
		"an empty format":     {false, func(t *testing.T, dir string) { OK(t, os.Truncate(dir+"/FORMAT", 0)) }, "damaged"},
		"no format":           {false, func(t *testing.T, dir string) { OK(t, os.Remove(dir+"/FORMAT")) }, "damaged"},
		"no database":         {false, func(t *testing.T, dir string) { OK(t, os.RemoveAll(dir+"/pebble")) }, "sidecar import"},
		"a flipped bit":       {false, func(t *testing.T, dir string) { flip(t, only(t, dir, "pebble/*.sst")) }, "damaged"},
		"a missing table":     {false, func(t *testing.T, dir string) { OK(t, os.Remove(only(t, dir, "pebble/*.sst"))) }, "damaged"},
		"an empty manifest":   {false, func(t *testing.T, dir string) { OK(t, os.Truncate(only(t, dir, "pebble/MANIFEST*"), 0)) }, "damaged"},
		"a log cut short":     {true, func(t *testing.T, dir string) { OK(t, os.Truncate(only(t, dir, "pebble/*.log"), 100)) }, "damaged"},
		"a bad byte in a log": {true, func(t *testing.T, dir string) { flip(t, only(t, dir, "pebble/*.log")) }, "damaged"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			s := Must(Open(dir, quietly))(t)
			storetest.Commit(t, s, numbered("ana", 2000))
			if c.crashed {
				copied := t.TempDir()
				OK(t, os.CopyFS(copied, os.DirFS(dir)))
				dir = copied
			}
			OK(t, s.Close())
			c.harm(t, dir)
			for range 2 { // the first refusal must not make the second start succeed
				_, err := Open(dir, quietly)
				Fails(t, err, dir, c.want)
			}
		})
	}
}

func TestASecondOpenIsRefused(t *testing.T) {
	dir := t.TempDir()
	defer Must(Open(dir, quietly))(t).Close()
	_, err := Open(dir, quietly)
	Fails(t, err, "another process holds this store")
}

func TestReopeningRefusesADatabaseThatLostItsEnd(t *testing.T) {
	dir := t.TempDir()
	s := Must(Open(dir, quietly))(t)
	defer s.Close()
	at := storetest.Commit(t, s, numbered("ana", 1)).Position
	s.db.fuse.blow(syscall.EIO)
	for _, log := range Must(filepath.Glob(dir + "/pebble/*.log"))(t) {
		OK(t, os.Truncate(log, 0))
	}
	for range 2 {
		_, err := storetest.Try(s, at, store.Batch{})
		Fails(t, err, "damaged")
	}
}
