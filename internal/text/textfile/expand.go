package textfile

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/text/problem"
)

// maxFolderDepth also ends a loop of symbolic links.
const maxFolderDepth = 16

// RegoExtension is here so that the loader of Rego modules and the watch on them list the same files.
const RegoExtension = ".rego"

// A Listing is what Expand found.
type Listing struct {
	Files   []string // each once, in the order given, and by name within a folder
	Folders []string
	Skipped []string // files in folders that have none of the extensions
}

// Expand replaces each folder among paths with the files below it that have one of
// the extensions. It passes over hidden names, such as a Kubernetes volume's ..data,
// and the lock and backup files of editors.
func Expand(paths []string, extensions ...string) (Listing, error) {
	e := expansion{extensions: extensions, seen: map[string]bool{}}
	for _, path := range paths {
		e.add(path, 0)
	}
	return e.Listing, e.problems.Err()
}

type expansion struct {
	Listing
	extensions []string
	seen       map[string]bool
	problems   problem.List
}

func (e *expansion) add(path string, depth int) {
	info, err := os.Stat(path)
	if err != nil {
		e.problems = append(e.problems, FileProblem(path, err))
		return
	}
	if !info.IsDir() && depth > 0 && !slices.Contains(e.extensions, strings.ToLower(filepath.Ext(path))) {
		e.Skipped = append(e.Skipped, path)
		return
	}
	identity, err := filepath.EvalSymlinks(path)
	if err != nil {
		identity = path // a pipe has no real path
	}
	if e.seen[identity] {
		return
	}
	e.seen[identity] = true
	if info.IsDir() {
		e.addFolder(path, depth)
	} else {
		e.Files = append(e.Files, path)
	}
}

func (e *expansion) addFolder(path string, depth int) {
	if depth == maxFolderDepth {
		e.problems = append(e.problems, problem.Problem{File: path, Message: "folders nest more than 16 deep"})
		return
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		e.problems = append(e.problems, FileProblem(path, err))
	}
	e.Folders = append(e.Folders, path)
	for _, entry := range entries {
		name := entry.Name()
		if !strings.HasPrefix(name, ".") && !strings.HasPrefix(name, "~$") && !strings.HasSuffix(name, "~") {
			e.add(filepath.Join(path, name), depth+1)
		}
	}
}
