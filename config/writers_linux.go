package config

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// writers knows which files are open for writing. It asks the kernel where it may.
// For other users' files it goes by events, from an inotify queue of its own, since
// fsnotify does not report closing.
type writers struct {
	fd      int // negative if there is no queue, and then nothing is ever open
	folders map[int]string
	open    map[string]bool
}

func newWriters() *writers {
	fd, _ := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	return &writers{fd: fd, folders: map[int]string{}, open: map[string]bool{}}
}

func (w *writers) watch(folders map[string]bool) {
	w.update()
	for id, folder := range w.folders {
		if !folders[folder] {
			_, _ = unix.InotifyRmWatch(w.fd, uint32(id)) // it went with its folder, if this fails
			delete(w.folders, id)
		}
	}
	for folder := range folders {
		const mask = unix.IN_CREATE | unix.IN_MODIFY | unix.IN_CLOSE_WRITE | unix.IN_DELETE | unix.IN_MOVE | unix.IN_EXCL_UNLINK
		if id, err := unix.InotifyAddWatch(w.fd, folder, mask); err == nil {
			w.folders[id] = folder
		}
	}
}

func (w *writers) update() {
	var buffer [16 << 10]byte
	for {
		size, err := unix.Read(w.fd, buffer[:])
		if err != nil || size <= 0 {
			return
		}
		// Each event is four 32-bit numbers (watch, mask, cookie, length), then a padded name.
		for events := buffer[:size]; len(events) > 0; {
			id, mask := int32(binary.NativeEndian.Uint32(events)), binary.NativeEndian.Uint32(events[4:])
			end := unix.SizeofInotifyEvent + binary.NativeEndian.Uint32(events[12:])
			path := filepath.Join(w.folders[int(id)], string(bytes.TrimRight(events[unix.SizeofInotifyEvent:end], "\x00")))
			switch {
			case mask&unix.IN_Q_OVERFLOW != 0:
				clear(w.open) // a close may be among the lost events
			case mask&unix.IN_MODIFY != 0, mask&unix.IN_CREATE != 0 && wasOpenedToCreate(path):
				w.open[path] = true
			default:
				delete(w.open, path)
			}
			events = events[end:]
		}
	}
}

// firstOpen returns the first of paths that is still being written, or "".
func (w *writers) firstOpen(paths []string) string {
	w.update()
	for _, path := range paths {
		if open, sure := askKernel(path); open || !sure && w.open[realPath(path)] {
			return path
		}
	}
	return ""
}

// wasOpenedToCreate is false for a link or a folder, which no close will follow.
func wasOpenedToCreate(path string) bool {
	var info unix.Stat_t
	return unix.Lstat(path, &info) == nil && info.Mode&unix.S_IFMT == unix.S_IFREG && info.Nlink == 1
}

// On a network file system, a refused lease says nothing about writers.
var localFileSystems = []uint32{unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC}

// askKernel tries for a read lease, which is refused exactly while someone has the file
// open for writing. Only the file's owner and root may ask.
func askKernel(path string) (open, sure bool) {
	var system unix.Statfs_t
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || unix.Statfs(path, &system) != nil || !slices.Contains(localFileSystems, uint32(system.Type)) {
		return false, false
	}
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false, false
	}
	defer unix.Close(fd) // which also ends the lease
	_, err = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_RDLCK)
	return errors.Is(err, unix.EAGAIN), err == nil || errors.Is(err, unix.EAGAIN)
}

func (w *writers) close() { _ = unix.Close(w.fd) }
