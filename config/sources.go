package config

import (
	"crypto/sha256"
	"encoding/hex"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/text/textfile"
)

// sources are the files and folders that one load read, or tried to, as they were just before.
type sources struct {
	files []source
	// awaitWriters is until when note waits for a file that is open for writing.
	// That is for the first load; Watch does its own waiting.
	awaitWriters time.Time
}

type source struct {
	path       string
	extensions []string // of the files that count, if it is a folder
	stamp      stamp
	sum        [sha256.Size]byte
}

// A stamp tells whether a file or folder has changed, without reading it.
type stamp struct {
	info    fs.FileInfo // nil if there is none
	entries []string    // of a folder, whose own time also moves for files that do not count
}

// key tells apart the uses of a folder that holds files of several kinds.
func (s *source) key() string { return s.path + "\x00" + strings.Join(s.extensions, "") }

func (s *source) look() stamp {
	info, err := os.Stat(s.path)
	if err != nil {
		return stamp{}
	}
	if !info.IsDir() {
		return stamp{info: info}
	}
	listing, _ := textfile.Expand([]string{s.path}, s.extensions...) // the load reports what is wrong
	return stamp{info, append(listing.Files, listing.Folders...)}
}

func (a stamp) equal(b stamp) bool {
	switch {
	case a.info == nil || b.info == nil:
		return a.info == b.info
	case a.info.IsDir():
		return b.info.IsDir() && slices.Equal(a.entries, b.entries)
	}
	return os.SameFile(a.info, b.info) && a.info.Size() == b.info.Size() && a.info.Mode() == b.info.Mode() && a.info.ModTime().Equal(b.info.ModTime())
}

// maxHashedBytes is the most that any reader takes.
const maxHashedBytes = 1 << 30

// note comes before the file is read, so that a change during the read shows afterwards.
func (s *sources) note(path string, extensions ...string) {
	for open, _ := askKernel(path); open && time.Now().Before(s.awaitWriters); open, _ = askKernel(path) {
		time.Sleep(quietPeriod)
	}
	noted := source{path: path, extensions: extensions}
	noted.stamp = noted.look()
	if info := noted.stamp.info; info != nil && info.Mode().IsRegular() && info.Size() <= maxHashedBytes {
		// If this read fails, so will the real one.
		if file, err := os.Open(path); err == nil {
			hash := sha256.New()
			_, _ = io.Copy(hash, file)
			_ = file.Close()
			hash.Sum(noted.sum[:0])
		}
	}
	s.files = append(s.files, noted)
}

// digest covers the contents of the files noted from index first on.
func (s *sources) digest(first int) string {
	hash := sha256.New()
	for _, file := range s.files[first:] {
		hash.Write(file.sum[:])
	}
	return hex.EncodeToString(hash.Sum(nil))
}

func (s *sources) paths() []string {
	paths := make([]string, len(s.files))
	for i, file := range s.files {
		paths[i] = file.path
	}
	return paths
}

func (s *sources) changed() bool {
	return slices.ContainsFunc(s.files, func(file source) bool { return !file.stamp.equal(file.look()) })
}

// restamped returns the same sources as they are now.
func (s *sources) restamped() *sources {
	now := &sources{files: slices.Clone(s.files)}
	for i := range now.files {
		now.files[i].stamp = now.files[i].look()
	}
	return now
}

// folders returns the real paths of those in which a change to a source would show:
// where each is named, and where its links lead.
func (s *sources) folders() map[string]bool {
	folders := map[string]bool{}
	for _, file := range s.files {
		folders[realPath(filepath.Dir(file.path))] = true
		if target := realPath(file.path); file.stamp.info != nil && file.stamp.info.IsDir() {
			folders[target] = true
		} else {
			folders[filepath.Dir(target)] = true
		}
	}
	return folders
}

func realPath(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	return path
}
