package postgres

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// storedFormat returns the dump of a store that a release wrote.
func storedFormat(t *testing.T, version int) string {
	return string(Must(os.ReadFile(filepath.Join(harness.Root(), "test/testdata/formats", fmt.Sprintf("postgres-%d.sql", version))))(t))
}

func TestEachStoredFormatOpensWhole(t *testing.T) {
	for version := 1; version <= format; version++ {
		database, dump := newDatabase(t), storedFormat(t, version)
		OK(t, harness.Exec(harness.URL(server.Address, database), dump))
		s := connect(t, server.Address, database, "default")
		storetest.Commit(t, s, oneEdge)
		contents := storetest.Read(t, s)
		Equal(t, len(contents.History), strings.Count(dump, "INSERT INTO public.rppm_history VALUES")+1)
		Equal(t, len(contents.Relationships), strings.Count(dump, "INSERT INTO public.rppm_relationships VALUES"))
	}
}
