package config

import (
	"bytes"
	"encoding/binary"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// writers knows which files have been written to and not yet closed. fsnotify does
// not report closing, so this has an inotify queue of its own, read on demand.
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
		const mask = unix.IN_MODIFY | unix.IN_CLOSE_WRITE | unix.IN_DELETE | unix.IN_MOVE | unix.IN_EXCL_UNLINK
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
				w.forget() // a close may be among the lost events
			case mask&unix.IN_MODIFY != 0:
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
		if w.open[realPath(path)] {
			return path
		}
	}
	return ""
}

func (w *writers) forget() { clear(w.open) }

func (w *writers) close() { _ = unix.Close(w.fd) }
