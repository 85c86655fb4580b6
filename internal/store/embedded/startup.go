package embedded

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rppm/rppm/internal/store"
)

const (
	// Format 2 adds notes, the trail and terms. A database of format 1 is one that has none of them yet.
	formatVersion = 2
	formatPrefix  = "rppm-store "
	formatFile    = "FORMAT"
	witnessFile   = "REVISION"

	// The two sizes keep a sidecar small: decisions never read the store.
	memTableBytes = 4 << 20
	cacheBytes    = 16 << 20
	// probeBytes must fit on a failed disk before the database is reopened on it.
	probeBytes = 256 << 10
)

func damaged(cause error) error {
	return fmt.Errorf("the store is damaged: %w. Move the folder aside and restore a backup with `sidecar import`; starting without its history would lift every wall", cause)
}

func (s *Store) start(mustExist bool) error {
	version, err := s.checkFormat()
	if err != nil {
		return err
	}
	formatted := version > 0
	if _, err := os.Stat(s.databaseDir()); formatted && errors.Is(err, fs.ErrNotExist) {
		return damaged(errors.New("its database is missing"))
	} else if mustExist && errors.Is(err, fs.ErrNotExist) {
		return store.ErrAbsent
	}
	if err := s.takeLock(); err != nil {
		return err
	}
	if err := s.tryDisk(); err != nil {
		return err
	}
	if err := s.openDatabase(formatted); err != nil {
		return err
	}
	revision := s.position.Load().Revision
	if !formatted && revision > 0 {
		return damaged(errors.New("its FORMAT file is missing"))
	}
	if err := s.checkWitness(revision); err != nil {
		return err
	}
	if err := s.Read(context.Background(), verify); err != nil {
		return damaged(err)
	}
	switch version {
	case formatVersion:
		return nil
	case 0:
		s.log.Warn("creating a new store, with no history; if there should be one, check store.path and its volume", "path", s.dir)
	default:
		s.log.Info("upgrading the store; earlier versions will not open it", "path", s.dir, "from_format", version, "to_format", formatVersion)
	}
	// Last, so that a crash before this point leaves the folder as it was.
	return s.writeFormat()
}

// checkFormat returns 0 for a folder that is new.
func (s *Store) checkFormat() (version int, err error) {
	text, err := os.ReadFile(filepath.Join(s.dir, formatFile))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	number, ours := strings.CutPrefix(strings.TrimSpace(string(text)), formatPrefix)
	version, err = strconv.Atoi(number)
	switch {
	case !ours || err != nil || version < 1:
		return 0, damaged(errors.New("its FORMAT file names no format"))
	case version > formatVersion:
		return 0, fmt.Errorf("a newer version of the sidecar wrote this store (format %d; this one reads up to %d): run that version or a later one", version, formatVersion)
	}
	return version, nil
}

func (s *Store) writeFormat() error {
	path := filepath.Join(s.dir, formatFile)
	if err := writeSynced(s.disk, path+".new", fmt.Appendf(nil, "%s%d\n", formatPrefix, formatVersion)); err != nil {
		return err
	}
	if err := s.disk.Rename(path+".new", path); err != nil {
		return err
	}
	for _, dir := range []string{s.dir, filepath.Dir(s.dir)} {
		// A parent that we may not read is one that we did not just make.
		if folder, err := s.disk.OpenDir(dir); err == nil {
			if err := errors.Join(folder.Sync(), folder.Close()); err != nil && dir == s.dir {
				return err
			}
		}
	}
	return nil
}

func writeSynced(disk vfs.FS, path string, data []byte) error {
	file, err := disk.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	if _, err = file.Write(data); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

func unwritable(cause error) error {
	return fmt.Errorf("cannot write to the folder; free some space, or point store.path at a writable volume: %w", cause)
}

func (s *Store) tryDisk() error {
	path := filepath.Join(s.dir, "PROBE")
	defer os.Remove(path)
	if err := writeSynced(s.disk, path, make([]byte, probeBytes)); err != nil {
		return unwritable(err)
	}
	return nil
}

func (s *Store) takeLock() (err error) {
	if err := os.MkdirAll(s.databaseDir(), 0o700); err != nil {
		return unwritable(err)
	}
	s.lock, err = pebble.LockDirectory(s.databaseDir(), vfs.Default)
	if _, opening := errors.AsType[*fs.PathError](err); opening && !errors.Is(err, syscall.EAGAIN) {
		return unwritable(err)
	} else if err != nil {
		return errors.New("another process holds this store: stop it, ask it with --server, or give this sidecar a store.path of its own; replicas share history through store.postgres")
	}
	return nil
}

type database struct {
	*pebble.DB
	fuse *fuse
}

func (s *Store) openDatabase(mustExist bool) (err error) {
	disk := newFuse(s.disk)
	options := &pebble.Options{
		FS: disk, Lock: s.lock, ErrorIfNotExists: mustExist,
		FormatMajorVersion: pebble.FormatTableFormatV6,
		MemTableSize:       memTableBytes, CacheSize: cacheBytes,
		// A stall inside Pebble could not be interrupted, so let flushes and compactions fall far behind first.
		MemTableStopWritesThreshold: 64, L0StopWritesThreshold: 1000,
		Logger: pebbleLog{s.log},
		EventListener: &pebble.EventListener{
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				s.log.Error("the store is damaged", "file", info.Path, "error", info.Details)
			},
		},
	}
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	db, err := pebble.Open(s.databaseDir(), options)
	if err != nil {
		if cause := disk.cause(); cause != nil {
			return unwritable(cause)
		} else if errors.Is(err, fs.ErrPermission) {
			return err
		}
		return damaged(err)
	}
	position, err := readPosition(db)
	if known := s.position.Load(); err == nil && known != nil && position.Revision < known.Revision {
		err = fmt.Errorf("it had reached revision %d, but now ends at %d", known.Revision, position.Revision)
	}
	if err != nil {
		return errors.Join(damaged(err), db.Close())
	}
	if cause := disk.cause(); cause != nil {
		return errors.Join(unwritable(cause), db.Close())
	}
	s.db = &database{db, disk}
	s.position.Store(&position)
	return nil
}

// verify reads everything, which makes Pebble check each block's checksum.
func verify(s store.Snapshot) error {
	if err := s.Edges(func(store.Edge) error { return nil }); err != nil {
		return err
	}
	if err := s.Changes(store.Place{}, func(store.Change) error { return nil }); err != nil {
		return err
	}
	listed, err := s.Labels()
	if err != nil {
		return err
	}
	counted, err := s.(snapshot).countHistory()
	if err == nil && !maps.Equal(listed, counted) {
		err = errors.New("its history does not add up to its own counts")
	}
	return err
}

// checkWitness catches what Pebble takes for a crash: a log or manifest that has lost its end.
func (s *Store) checkWitness(revision uint64) (err error) {
	path := filepath.Join(s.dir, witnessFile)
	text, _ := os.ReadFile(path) // it is only evidence: without it there is nothing to compare
	if witnessed, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64); err == nil && witnessed > revision {
		return damaged(fmt.Errorf("it had reached revision %d, but ends at %d (to accept the loss, delete its %s file)", witnessed, revision, witnessFile))
	}
	if s.witness, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600); err != nil {
		return unwritable(err)
	}
	s.bearWitness(revision)
	return nil
}

// bearWitness follows the sync, and needs none of its own: a witness that lags accuses no one.
func (s *Store) bearWitness(revision uint64) {
	_, _ = s.witness.WriteAt(fmt.Appendf(nil, "%020d\n", revision), 0)
}
