package config

import (
	"os"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

// This is what protects a sidecar that does not own its files, and so gets no lease.
func TestEventsShowWhoIsWriting(t *testing.T) {
	dir, w := realPath(t.TempDir()), newWriters()
	defer w.close()
	w.watch(map[string]bool{dir: true})
	file := Must(os.Create(dir + "/a"))(t)
	OK(t, os.Symlink("a", dir+"/link"))
	w.update()
	Equal(t, w.open, map[string]bool{dir + "/a": true})
	OK(t, file.Close())
	w.update()
	Equal(t, w.open, nil)
}
