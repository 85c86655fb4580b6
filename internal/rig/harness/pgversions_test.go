package harness

import (
	"os"
	"path/filepath"
	"testing"
)

// As root, the server's user is another, who may not enter a temporary folder.
func TestPostgresRunsFromAPrivateFolder(t *testing.T) {
	programs, err := Postgres14.programs()
	if err != nil && os.Getenv("CI") == "" {
		t.Skip(err)
	}
	private := filepath.Join(t.TempDir(), "private")
	if err := os.Mkdir(private, 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink(filepath.Dir(programs), filepath.Join(private, "installation")); err != nil {
		t.Fatal(err)
	}
	pg := &Postgres{programs: filepath.Join(private, "installation", "bin")}
	if pg.dir, err = os.MkdirTemp("", "rppm-postgres-"); err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(pg.dir)
	if err := pg.initialize(); err != nil {
		t.Fatal(err)
	}
}
