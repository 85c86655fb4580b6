package pip_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/store/backup"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// losing is a store that acknowledges some parts of an import and then lacks them, as after a failover or a restore.
type losing struct {
	backup.Target
	lost []int
	seen int
}

func (l *losing) Import(ctx context.Context, part store.Batch) error {
	if l.seen++; slices.Contains(l.lost, l.seen) {
		return nil
	}
	return l.Target.Import(ctx, part)
}

func TestAnImportStopsIfTheStoreLosesAPartOfIt(t *testing.T) {
	var text strings.Builder
	text.WriteString(`{"kind":"rppm-export","version":2}` + "\n")
	for i := range 13_000 { // four parts
		fmt.Fprintf(&text, `{"kind":"history","from":"user:%d","label":"allowed(submit)","to":"doc:1","at":"2026-01-02T03:04:05Z"}`+"\n", i)
	}
	export := Must(backup.Check(strings.NewReader(text.String() + `{"kind":"end"}`)))(t)

	for _, lost := range [][]int{{2}, {2, 3}, {1, 2}} {
		s := open(t, pip.Options{})
		_, err := export.Import(t.Context(), &losing{Target: s.System(), lost: lost}, export.Reader())
		Fails(t, err, "no longer holds the earlier parts")
		if lost[0] == 1 { // the store is as it was before the import
			Equal(t, s.stats().History, 0)
		} else {
			Equal(t, s.outcome("user:5000 approve doc:1"), pdp.Indeterminate)
		}
		Must(export.Import(t.Context(), s.System(), export.Reader()))(t)
		Equal(t, s.outcome("user:5000 approve doc:1"), pdp.Deny)
	}
}

func TestAnImportLeavesWhatTheStoreHasAlready(t *testing.T) {
	s := open(t, pip.Options{})
	Must(s.Write(t.Context(), edges("user:a owns doc:1"), nil))(t)
	part := store.Batch{Notes: []store.Note{{Kind: store.NoteRead, Key: "allowed(submit)", Value: "{}"}}}
	for _, r := range edges("user:a owns doc:1", "user:a owns doc:2") {
		part.Add = append(part.Add, store.Edge{Relationship: store.Relationship(r), Terms: store.Terms{Expires: time.Unix(1, 0).UTC()}})
	}
	OK(t, s.System().Import(t.Context(), part))
	Equal(t, [2]any{s.all(), s.stats().Relationships}, [2]any{edges("user:a owns doc:1"), 2})
}
