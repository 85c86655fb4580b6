// Package embedded is the store for one sidecar: a Pebble database in a folder.
//
//	FORMAT    "rppm-store 2": the version of this layout and of the keys
//	REVISION  the last revision known to be durable, which shows up a database that lost its end
//	pebble/   the database
package embedded

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rppm/rppm/internal/store"
)

// maxSyncWait keeps a disk that hangs from holding up a reader for ever.
const maxSyncWait = 10 * time.Second

// Store implements store.Store.
type Store struct {
	dir     string
	disk    vfs.FS
	log     *slog.Logger
	lock    *pebble.Lock
	witness *os.File

	// The locks are taken in this order.
	writing sync.Mutex    // guards position and the witness, for the whole of a Commit
	using   sync.RWMutex  // guards db: each Read shares it, and reopen takes it whole
	syncing chan struct{} // keeps readers out while the database shows a commit that is not durable yet
	db      *database     // nil if reopening it failed

	position atomic.Pointer[store.Position]
}

// Open opens the store in dir, or makes one if there is none.
func Open(dir string, options store.Options) (*Store, error) {
	return open(dir, vfs.Default, options)
}

func open(dir string, disk vfs.FS, options store.Options) (*Store, error) {
	s := &Store{dir: dir, disk: disk, log: options.Log, syncing: make(chan struct{}, 1)}
	if err := s.start(options.MustExist); err != nil {
		return nil, fmt.Errorf("store %s: %w", dir, errors.Join(err, s.release()))
	}
	return s, nil
}

func (s *Store) databaseDir() string { return filepath.Join(s.dir, "pebble") }

// Commit implements store.Store.
func (s *Store) Commit(_ context.Context, at store.Position, batch store.Batch) (store.Result, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.db == nil || s.db.fuse.cause() != nil {
		if err := s.reopen(); err != nil {
			return store.Result{}, fmt.Errorf("store %s: %w", s.dir, err)
		}
	}
	if at != *s.position.Load() {
		return store.Result{}, store.ErrLostTrack
	}
	result, err := s.commit(at.Next(), batch)
	if err != nil {
		return store.Result{}, fmt.Errorf("store %s: %w", s.dir, err)
	}
	return result, nil
}

func (s *Store) commit(next store.Position, batch store.Batch) (store.Result, error) {
	rereads := len(batch.Erase) > 0 || batch.Prune != nil || len(batch.Changes) > 0
	w := newWriter(s.db.DB, rereads)
	defer w.batch.Close()
	if err := w.write(next, batch); err != nil {
		return store.Result{}, err
	}
	s.syncing <- struct{}{}
	defer func() { <-s.syncing }()
	commitErr := w.batch.Commit(pebble.Sync)
	// The fuse hides a failure of the disk from Pebble, so Commit's own answer is not enough.
	if err := errors.Join(commitErr, s.db.fuse.cause()); err != nil {
		s.db.fuse.blow(err)
		return store.Result{}, fmt.Errorf("%w: %w", store.ErrInDoubt, err)
	}
	s.position.Store(&next)
	s.bearWitness(next.Revision)
	return store.Result{Position: next, Erased: w.erased}, nil
}

// reopen recovers from a failed disk as from a crash. The caller holds writing.
func (s *Store) reopen() error {
	if err := s.tryDisk(); err != nil {
		return err
	}
	if !s.using.TryLock() {
		return errors.New("waiting for a read to end, to reopen the database after a failure")
	}
	defer s.using.Unlock()
	if s.db != nil {
		old := s.db
		s.db = nil
		// Whatever Close reports follows from the failure that blew the fuse.
		_ = old.Close()
	}
	return s.openDatabase(true)
}

// Read implements store.Store.
func (s *Store) Read(ctx context.Context, read func(store.Snapshot) error) error {
	s.using.RLock()
	defer s.using.RUnlock()
	if s.db == nil {
		return fmt.Errorf("store %s is not open", s.dir)
	}
	select {
	case s.syncing <- struct{}{}:
	case <-time.After(maxSyncWait):
		return fmt.Errorf("store %s: the disk has not finished a commit in %s", s.dir, maxSyncWait)
	case <-ctx.Done():
		return ctx.Err()
	}
	view, position, failure := s.db.NewSnapshot(), *s.position.Load(), s.db.fuse.cause()
	<-s.syncing
	defer view.Close()
	if failure != nil {
		return fmt.Errorf("store %s: %w", s.dir, failure)
	}
	return read(snapshot{ctx, view, position})
}

// Close implements store.Store.
func (s *Store) Close() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.using.Lock()
	defer s.using.Unlock()
	var err error
	if s.db != nil && s.db.fuse.cause() == nil {
		// Damage to a table is always detected, but damage to the end of a log looks like a crash.
		err = s.db.Flush()
	}
	return errors.Join(err, s.release())
}

func (s *Store) release() error {
	var errs []error
	if s.db != nil {
		errs, s.db = append(errs, s.db.Close()), nil
	}
	if s.witness != nil {
		errs, s.witness = append(errs, s.witness.Close()), nil
	}
	if s.lock != nil {
		errs, s.lock = append(errs, s.lock.Close()), nil
	}
	return errors.Join(errs...)
}
