package pip_test

import (
	"context"
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/store/memory"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// useUpLabels has the graph read all history of two kinds, and then leaves it no room for another label.
func (s system) useUpLabels() {
	setup := *s.System().Latest().Setup
	setup.Reads = graph.Reads{"allowed(*)", "succeeded(*)"}
	OK(s.t, s.System().Reconfigure(s.t.Context(), setup, nil))
	var err error
	for i := 0; err == nil; i++ {
		_, err = s.System().Labels().Key(fmt.Sprint("l", i))
	}
}

func TestAChangeThatMemoryCannotTakeLeavesNothing(t *testing.T) {
	disk := memory.New()
	s := open(t, pip.Options{Store: disk})
	s.useUpLabels()
	ctx, system, before := t.Context(), s.System(), s.agreedState(disk)
	const fits, needsLabel = "user:a owns doc:1", "user:a knows user:b"

	Fails(t, errorOf(s.Write(ctx, edges(fits, needsLabel), nil)), "limit")
	Fails(t, s.settle(settle.Settlement{Effects: adding(needsLabel)}), "limit")
	effects := adding(fits)
	effects.Succeeded = patterns("user:a succeeded(new) doc:1")
	Fails(t, s.settle(settle.Settlement{Effects: effects}), "limit")
	Fails(t, system.Import(ctx, store.Batch{Add: storetest.Plain(relationship(fits), relationship(needsLabel))}), "limit")
	Fails(t, system.Import(ctx, store.Batch{Record: records("user:a allowed(new) doc:1")}), "limit")
	Fails(t, system.Reconfigure(ctx, *system.Latest().Setup, files(t, "user:a,knows,user:b\nuser:a,owns,doc:1").View()), "limit")
	feed := &table{name: "a", row: needsLabel}
	system.Follow([]source.Feed{feed})
	Fails(t, feed.Await(ctx, time.Now()), "limit")
	Equal(t, s.agreedState(disk), before)

	storetest.Commit(t, disk, store.Batch{Record: records("user:a allowed(new) doc:1")})
	Fails(t, errorOf(s.EraseHistory(ctx, pip.Filter{From: "user:a"})), "limit")
	Equal(t, len(storetest.Read(t, disk).History), 1)
}

func requestNote(value string) []store.Note {
	return []store.Note{{Kind: store.NoteUnsettled, Key: "1", Value: value}}
}

func TestAMalformedRequestIsNotStored(t *testing.T) {
	disk := memory.New()
	s := open(t, pip.Options{Store: disk})
	before := s.agreedState(disk)
	recording := graph.Recording{
		Edges:     []store.Relationship{relationship("user:a allowed(submit) doc:1")},
		Unsettled: &settle.Unsettled{ID: "1", Subject: "user:a", Plan: []byte("{")},
	}
	Fails(t, s.System().Commit(t.Context(), 1, func(*graph.View) graph.Recording { return recording }), "JSON")
	part := store.Batch{Record: records("user:a allowed(submit) doc:1"), Notes: requestNote("{")}
	Fails(t, s.System().Import(t.Context(), part), "JSON")
	Equal(t, s.agreedState(disk), before)
}

func TestACommitOfAnotherSidecarThatMemoryCannotTakeStopsDecisions(t *testing.T) {
	for want, batches := range map[string][]store.Batch{
		"malformed": {{Notes: requestNote("{")}},
		"limit": {
			{Add: storetest.Plain(relationship("user:x knows user:y"))},
			{Record: records("user:x allowed(new) doc:9")},
			{Erase: []store.Relationship{relationship("user:x allowed(new) doc:9")}},
		},
	} {
		for _, batch := range batches {
			synctest.Test(t, func(t *testing.T) {
				disk := newFlakyShared()
				s := open(t, pip.Options{Store: disk})
				if want == "limit" {
					s.useUpLabels()
				}
				reached := s.stats().Revision
				storetest.Commit(t, disk, batch)
				Fails(t, errorOf(s.Write(t.Context(), edges("user:a owns doc:1"), nil)), "is not in force here yet", want)
				time.Sleep(10 * time.Second)
				Fails(t, s.Ready(), want)
				Equal(t, [2]any{s.outcome("user:a browse doc:1"), s.stats().Revision}, [2]any{pdp.Indeterminate, reached})
			})
		}
	}
}

func TestAnImportThatIsPartDoneStopsDecisionsAndPreconditions(t *testing.T) {
	s := open(t, pip.Options{})
	for _, parts := range []int{1, 2, 1, 3} { // a second run of the same export does not set the first back
		note := store.Note{Kind: store.NoteImport, Key: "digest", Value: fmt.Sprintf(`{"parts":%d}`, parts)}
		OK(t, s.System().Import(t.Context(), store.Batch{Notes: []store.Note{note}}))
	}
	decided := false
	err := s.System().Commit(t.Context(), 1, func(*graph.View) graph.Recording {
		decided = true
		return graph.Recording{}
	})
	Fails(t, err, "part done")
	Equal(t, decided, false)
	Fails(t, errorOf(s.Apply(t.Context(), pip.Change{IfAbsent: []pip.Filter{{Label: "owns", To: "doc:1"}}})), "part done")
	Fails(t, errorOf(s.Relationships(pip.Filter{}, pip.Relationship{}, 1)), "part done")
}

func TestANewModelDropsATablesMisfitsAndKeepsHistory(t *testing.T) {
	s := open(t, pip.Options{})
	s.refollow(func() {}, &table{name: "a", row: "user:a knows user:b"})
	Equal(t, s.outcome("user:a submit doc:1"), pdp.Permit)
	narrower := pip.Model{Types: model.Types, Labels: map[string][]string{"owns": {"user -> doc"}}}
	setup := *s.System().Latest().Setup
	setup.Model = Must(narrower.Compile())(t)

	oldFiles := files(t, "user:a,owns,doc:1")
	Fails(t, s.System().Reconfigure(t.Context(), setup, oldFiles.View()), "another model")
	Fails(t, errorOf(pip.Open(t.Context(), narrower, pip.Options{Files: oldFiles})), "another model")
	Equal(t, s.all(), edges("user:a knows user:b"))
	OK(t, s.System().Reconfigure(t.Context(), setup, nil))
	Equal(t, [3]int{s.stats().Relationships, s.stats().Misfits, s.stats().History}, [3]int{0, 0, 1})
}

func TestAWaitForFeedsFailsIfOneIsUnreadOrAReloadOutlastsIt(t *testing.T) {
	s := open(t, pip.Options{})
	s.System().Follow([]source.Feed{&table{name: "a"}})
	Fails(t, s.System().CatchUp(t.Context(), true), "not read yet")

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	old := &table{name: "b", row: "user:a owns doc:1"}
	s.refollow(func() {}, old)
	old.asked = func() {
		s.System().Follow(nil)
		cancel()
	}
	Is(t, s.System().CatchUp(ctx, false), context.Canceled)
}

func TestBadArgumentsAreRefused(t *testing.T) {
	s, ctx := open(t, pip.Options{}), t.Context()
	badModel := pip.Model{Labels: map[string][]string{"owns": {"ghost -> ghost"}}}
	Fails(t, errorOf(pip.Open(ctx, badModel, pip.Options{})), "ghost")
	Fails(t, errorOf(pip.LoadFiles(badModel)), "ghost")
	Is(t, errorOf(pip.Open(ctx, model, pip.Options{Store: io.NopCloser(nil)})), pip.ErrInvalid)
	Is(t, errorOf(s.History(ctx, pip.Filter{Label: "owns"}, pip.Relationship{}, 1)), pip.ErrInvalid)
	Is(t, errorOf(s.Relationships(pip.Filter{Label: "no label"}, pip.Relationship{}, 1)), pip.ErrInvalid)
	Is(t, errorOf(s.Apply(ctx, pip.Change{IfAbsent: []pip.Filter{{From: "ghost:a", Label: "owns"}}})), pip.ErrInvalid)
	unwritable := pip.Edge{Relationship: edges("user:a owns doc:1")[0], Condition: "c", Params: map[string]any{"p": func() {}}}
	Is(t, errorOf(s.WriteEdges(ctx, []pip.Addition{{Edge: unwritable}}, nil)), pip.ErrInvalid)
	Equal(t, s.all(), nil)
}

func TestALateSettlementIsRefusedIfTheNoteOfPruningIsMalformed(t *testing.T) {
	s := open(t, pip.Options{})
	s.unsettle("1")
	OK(t, s.System().Import(t.Context(), store.Batch{Notes: []store.Note{{Kind: store.NoteTrail, Key: store.DroppedKey, Value: "{"}}}))
	Fails(t, s.settle(settle.Settlement{ID: "1", Late: true, Effects: adding("user:a owns doc:1")}), "malformed")
	Equal(t, s.all(), nil)
}

func TestNothingChangesAroundANoteThatCannotBeRewritten(t *testing.T) {
	// Go reads a time with this offset, but does not write one.
	const stuck = `{"subject":"user:a","at":"2026-01-01T00:00:00+24:00","holds":[["allowed(submit)","doc:1"]],"adds":["doc:1"]}`
	const submitted = "user:a allowed(submit) doc:1"
	disk := memory.New()
	storetest.Commit(t, disk, store.Batch{Record: records(submitted), Notes: requestNote(stuck)})
	s := open(t, pip.Options{Store: disk})
	s.reserve("2", submitted)
	before := s.agreedState(disk)

	Equal(t, s.outcome("user:a submit doc:1"), pdp.Indeterminate)
	for _, settlement := range []settle.Settlement{
		{ID: "2", Effects: adding("user:a owns doc:2")},
		{Effects: settle.Effects{Succeeded: patterns(submitted)}},
		{ID: "2", Withdraw: true, Effects: settle.Effects{Forget: []string{"doc:1"}}},
	} {
		Fails(t, s.settle(settlement), "timezone")
	}
	Equal(t, s.agreedState(disk), before)
}
