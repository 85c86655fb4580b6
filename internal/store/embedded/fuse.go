package embedded

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// compactionPause slows Pebble's retries, which have no delay of their own.
const compactionPause = 100 * time.Millisecond

// A fuse stands between Pebble and the disk, because Pebble ends the process when a
// write to its log or manifest fails. The first failure blows the fuse. From then
// on nothing reaches the disk, which stays as a crash would have left it, and Pebble
// is told that all is well until it is closed. The store checks the fuse after each
// commit, and opens the database anew, with a new fuse, once the disk works.
type fuse struct {
	vfs.FS
	blown  atomic.Pointer[error]
	scraps *vfs.MemFS // the files that Pebble makes after that
}

func newFuse(disk vfs.FS) *fuse { return &fuse{FS: disk, scraps: vfs.NewMem()} }

func (f *fuse) blow(cause error) { f.blown.CompareAndSwap(nil, &cause) }

func (f *fuse) cause() error {
	if cause := f.blown.Load(); cause != nil {
		return *cause
	}
	return nil
}

// passed makes a change on the disk unless the fuse is blown, and reports whether it was made.
func (f *fuse) passed(change func() error) bool {
	if f.cause() != nil {
		return false
	}
	err := change()
	if err != nil {
		f.blow(err)
	}
	return err == nil
}

// ReuseForWrite makes a new file instead, so that a log ends where its last record does.
func (f *fuse) ReuseForWrite(oldName, newName string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if err := f.Remove(oldName); err != nil {
		return nil, err
	}
	return f.Create(newName, category)
}

func (f *fuse) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	var file vfs.File
	if f.passed(func() (err error) { file, err = f.FS.Create(name, category); return err }) {
		return &fusedFile{File: file, fuse: f, name: name}, nil
	}
	// A flush has to succeed for Pebble to open or close. A compaction need not, and could fill memory.
	if category == "pebble-compaction" {
		time.Sleep(compactionPause)
		return nil, f.cause()
	}
	if err := f.scraps.MkdirAll(filepath.Dir(name), 0o700); err != nil {
		return nil, err
	}
	return f.scraps.Create(name, category)
}

func (f *fuse) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if file, err := f.scraps.Open(name); err == nil {
		return file, nil
	}
	return f.FS.Open(name, options...)
}

func (f *fuse) Stat(name string) (vfs.FileInfo, error) {
	if info, err := f.scraps.Stat(name); err == nil && !info.IsDir() {
		return info, nil
	}
	return f.FS.Stat(name)
}

func (f *fuse) OpenDir(name string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return &fusedFile{File: dir, fuse: f, name: name}, nil
}

func (f *fuse) Remove(name string) error {
	f.passed(func() error {
		if err := f.FS.Remove(name); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
	return nil
}

func (f *fuse) Rename(oldName, newName string) error {
	f.passed(func() error { return f.FS.Rename(oldName, newName) })
	return nil
}

// A fusedFile is written by one goroutine at a time.
type fusedFile struct {
	vfs.File
	fuse            *fuse
	name            string
	written, synced int64
}

func (f *fusedFile) Write(data []byte) (int, error) {
	f.written += int64(len(data))
	return len(data), f.guard(func() error {
		_, err := f.File.Write(data)
		return err
	})
}

func (f *fusedFile) Sync() error     { return f.sync(f.File.Sync) }
func (f *fusedFile) SyncData() error { return f.sync(f.File.SyncData) }

// SyncTo only hints that some data could be written early.
func (f *fusedFile) SyncTo(int64) (fullSync bool, err error) { return false, nil }

func (f *fusedFile) Close() error {
	if err := f.File.Close(); err != nil {
		f.fuse.blow(err)
	}
	return nil
}

func (f *fusedFile) sync(sync func() error) error {
	return f.guard(func() error {
		err := sync()
		if err == nil {
			f.synced = f.written
		}
		return err
	})
}

func (f *fusedFile) guard(change func() error) error {
	if f.fuse.passed(change) {
		return nil
	}
	switch filepath.Ext(f.name) {
	case ".sst":
		return f.fuse.cause() // Pebble would read this table back; it retries with another
	case ".log":
		// Take back the commit that failed, so that it does not turn up on reopening.
		// If the disk refuses even that, the store's position will show it.
		_ = os.Truncate(f.name, f.synced)
	}
	return nil
}
