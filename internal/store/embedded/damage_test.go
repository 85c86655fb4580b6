package embedded

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
)

var (
	recorded = numbered("ana", 1).Record
	erasing  = store.Batch{Erase: []store.Relationship{recorded[0].Relationship}}
	pruning  = store.Batch{Prune: &store.Prune{Edges: erasing.Erase, Before: storetest.Start.Add(time.Hour)}}
	changing = store.Batch{Changes: []store.Change{{ID: 1, At: storetest.Start, Op: store.OpAdd}}}
)

// failsWhole checks that a batch is refused with no doubt, and that a part which comes before the failure is not written.
func failsWhole(t *testing.T, s *Store, batch store.Batch, want string, mend func()) {
	t.Helper()
	at := *s.position.Load()
	batch.Add = storetest.Plain(storetest.Relationship("user:ana", "owns", "file:1"))
	_, err := storetest.Try(s, at, batch)
	mend()
	Fails(t, err, want)
	Equal(t, errors.Is(err, store.ErrInDoubt), false)
	after := storetest.Read(t, s)
	Equal(t, [3]any{after.Position, len(after.Relationships), after.History}, [3]any{at, 0, recorded})
}

func TestACommitThatMeetsAMalformedValueWritesNothing(t *testing.T) {
	s := Must(Open(t.TempDir(), quietly))(t)
	defer s.Close()
	at := storetest.Commit(t, s, store.Batch{Record: recorded, Changes: changing.Changes}).Position
	historyKey := edgeKey(historyTable, recorded[0].Relationship)
	for _, c := range []struct {
		key   []byte
		batch store.Batch
	}{
		{historyKey, store.Batch{Record: recorded}},
		{historyKey, erasing},
		{historyKey, pruning},
		{key(countTable, recorded[0].Label), erasing},
		{placeKey(store.Place{Revision: at.Revision}), store.Batch{DropChanges: at.Revision}},
	} {
		value, closer, err := s.db.Get(c.key)
		OK(t, err)
		sound := string(value)
		OK(t, closer.Close())
		OK(t, s.db.Set(c.key, []byte("?"), pebble.NoSync))
		failsWhole(t, s, c.batch, "malformed", func() { OK(t, s.db.Set(c.key, []byte(sound), pebble.NoSync)) })
	}
}

func TestACommitThatCannotReadTheDiskWritesNothing(t *testing.T) {
	for _, batch := range []store.Batch{{Record: recorded}, erasing, pruning, changing} {
		var failing atomic.Bool
		s := Must(open(t.TempDir(), errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if failing.Load() && op.Kind == errorfs.OpFileReadAt && strings.HasSuffix(op.Path, ".sst") {
				return syscall.EIO
			}
			return nil
		})), quietly))(t)
		read := store.Note{Kind: store.NoteRead, Key: recorded[0].Label, Value: "{}"}
		storetest.Commit(t, s, store.Batch{Record: recorded, Notes: []store.Note{read}, Changes: changing.Changes})
		OK(t, s.db.Flush()) // into a table that no cache has
		failing.Store(true)
		failsWhole(t, s, batch, syscall.EIO.Error(), func() { failing.Store(false) })
		OK(t, s.Close())
	}
}

func TestNothingIsReadOfADatabaseInDoubt(t *testing.T) {
	s := Must(Open(t.TempDir(), quietly))(t)
	read := func(ctx context.Context) error {
		return s.Read(ctx, func(store.Snapshot) error { return errors.New("it was read") })
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	s.syncing <- struct{}{} // as a commit that is not durable yet does
	Is(t, read(ended), context.Canceled)
	<-s.syncing

	at := storetest.Position(t, s)
	OK(t, s.Read(t.Context(), func(store.Snapshot) error {
		s.db.fuse.blow(syscall.EIO)
		_, err := storetest.Try(s, at, store.Batch{})
		Fails(t, err, "waiting for a read to end")
		return nil
	}))
	Is(t, read(t.Context()), syscall.EIO)
	Must(storetest.Try(s, at, store.Batch{}))(t)
	OK(t, s.Close())
	Fails(t, read(t.Context()), "not open")
}

func TestStartUpRefusesAMalformedEntry(t *testing.T) {
	for _, k := range [][]byte{
		key(relationshipTable, "owns"), key(countTable, "allowed(read)"), key(historyTable, "allowed(read)", "user:a", "file:1"),
		placeKey(store.Place{Revision: 1}),
	} {
		dir := t.TempDir()
		s := Must(Open(dir, quietly))(t)
		OK(t, s.db.Set(k, []byte("?"), pebble.NoSync))
		OK(t, s.Close())
		_, err := Open(dir, quietly)
		Fails(t, err, "damaged")
	}
}

func TestAFirstStartCanBeRepeatedWhicheverWriteFails(t *testing.T) {
	for n, reached := int64(1), true; reached; n++ {
		var count atomic.Int64
		dir := t.TempDir()
		s, err := open(dir, errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && count.Add(1) == n {
				return syscall.EIO
			}
			return nil
		})), quietly)
		reached = count.Load() >= n
		if err == nil {
			_ = s.Close() // this may be the write that fails
		} else {
			Is(t, err, syscall.EIO)
		}
		s = Must(Open(dir, quietly))(t)
		storetest.Commit(t, s, store.Batch{Record: recorded})
		Equal(t, storetest.Read(t, s).History, recorded)
		OK(t, s.Close())
	}
}
