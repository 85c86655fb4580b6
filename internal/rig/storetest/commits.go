package storetest

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
)

func positions(t *testing.T, open Opener) {
	s, ctx := use(t, open), context.Background()
	first := Commit(t, s, store.Batch{}).Position
	batch := store.Batch{
		Remove: grid()[:1], Add: []store.Edge{{Relationship: grid()[1], Terms: someTerms}}, Record: Records(Start, grid()[2]), Erase: grid()[3:4],
		Cancel: []store.Filter{{Label: "denied(*)"}}, Prune: &store.Prune{}, Notes: []store.Note{{Kind: store.NoteRead, Key: "allowed(a)", Value: "{}"}},
	}
	second := Commit(t, s, batch).Position
	shared, isShared := s.(store.Shared)
	if isShared {
		testkit.Equal(t, testkit.Must(shared.Since(ctx, second))(t), store.Log{})
		testkit.Equal(t, testkit.Must(shared.Since(ctx, first))(t), store.Log{Entries: []store.Entry{{Position: second, Batch: batch}}})
	}
	for _, foreign := range []store.Position{second.Next(), {Revision: second.Revision, Token: 1}, {Revision: first.Revision, Token: 1}} {
		_, err := Try(s, foreign, batch)
		testkit.Is(t, err, store.ErrLostTrack)
		if isShared {
			_, err = shared.Since(ctx, foreign)
			testkit.Is(t, err, store.ErrLostTrack)
		}
	}
	testkit.Equal(t, Position(t, s), second)
}

// turns has each commit record the revision that it saw. Two that saw the same would leave one record.
func turns(t *testing.T, open Opener) {
	const writers, each = 4, 10
	s := use(t, open)
	var all sync.WaitGroup
	for range writers {
		all.Go(func() {
			for done := 0; done < each; {
				at := Position(t, s)
				_, err := Try(s, at, store.Batch{
					Basis:  store.Basis{store.EdgeList("u:1", "allowed(a)", false)},
					Record: Records(Start, Relationship("u:1", "allowed(a)", fmt.Sprint("revision:", at.Revision))),
				})
				if err == nil {
					done++
				} else if !errors.Is(err, store.ErrLostTrack) && !errors.Is(err, store.ErrBehind) {
					t.Error(err)
					return
				}
			}
		})
	}
	all.Wait()
	testkit.Equal(t, len(Read(t, s).History), writers*each)
}

var someTerms = store.Terms{Expires: Start, Condition: "c", Params: `{"a":"\\'\u00e9\n"}`}

func terms(t *testing.T, open Opener) {
	s := use(t, open)
	for _, terms := range []store.Terms{
		someTerms, {Expires: time.Unix(0, 0).UTC()}, {Expires: time.UnixMicro(-1500000).UTC()}, {Expires: time.Date(9999, 12, 31, 23, 59, 59, 999999000, time.UTC)}, {Condition: "d"}, {},
	} {
		added := []store.Edge{{Relationship: Relationship("u:1", "r", "o:1"), Terms: terms}, {Relationship: Relationship("u:2", "r", "o:1")}}
		Commit(t, s, store.Batch{Add: added})
		testkit.Equal(t, Read(t, s).Relationships, added)
	}
}

func pruning(t *testing.T, open Opener) {
	s := use(t, open)
	old, renewed, read, kindRead := Relationship("u:1", "allowed(a)", "o:1"), Relationship("u:2", "allowed(a)", "o:1"), Relationship("u:1", "allowed(b)", "o:1"), Relationship("u:1", "denied(a)", "o:1")
	Commit(t, s, store.Batch{
		Record: append(Records(Start, old, read, kindRead), Records(Start.Add(time.Hour), renewed)...),
		Notes:  []store.Note{{Kind: store.NoteRead, Key: "allowed(b)", Value: "{}"}, {Kind: store.NoteRead, Key: "denied(*)", Value: "{}"}},
	})
	result := Commit(t, s, store.Batch{Prune: &store.Prune{Edges: []store.Relationship{old, renewed, read, kindRead}, Before: Start.Add(time.Minute)}})
	testkit.Equal(t, result.Erased, 1)
	testkit.Equal(t, Read(t, s).History, append(Records(Start.Add(time.Hour), renewed), Records(Start, read, kindRead)...))
}

func notes(t *testing.T, open Opener) {
	s := use(t, open)
	note := func(key, value string) store.Note {
		return store.Note{Kind: store.NoteUnsettled, Key: key, Value: value}
	}
	Commit(t, s, store.Batch{Notes: []store.Note{note("b", `{}`), note("a", `{}`), note("c", `{}`), note("never", "")}})
	Commit(t, s, store.Batch{Notes: []store.Note{note("a", someTerms.Params), note("b", "")}})
	testkit.Equal(t, Read(t, s).Notes, []store.Note{note("a", someTerms.Params), note("c", `{}`)})
}

func trail(t *testing.T, open Opener) {
	s := use(t, open)
	var all []store.Change
	for revision := uint64(1); revision <= 3; revision++ {
		var batch store.Batch
		for i := range 300 {
			batch.Changes = append(batch.Changes, store.Change{
				Place: store.Place{Revision: revision, Index: i}, ID: -revision<<32 + uint64(i), At: Start, Op: store.OpAdd, By: "o'neil",
				Edge: store.Edge{Relationship: grid()[i], Terms: someTerms},
			})
		}
		batch.Changes[7].Op, batch.Changes[7].By, batch.Changes[7].Edge = store.OpErase, "", store.Edge{Relationship: Relationship("", "", "o:1")}
		all = append(all, batch.Changes...)
		batch.Changes = append(batch.Changes, all[0]) // which is there already
		Commit(t, s, batch)
	}
	testkit.Equal(t, Read(t, s).Changes, all)
	var rest []store.Change
	testkit.OK(t, s.Read(context.Background(), func(snapshot store.Snapshot) error {
		return snapshot.Changes(store.Place{Revision: 2, Index: 255}, collect(&rest))
	}))
	testkit.Equal(t, rest, all[555:])
	Commit(t, s, store.Batch{DropChanges: 2})
	testkit.Equal(t, Read(t, s).Changes, all[600:])
}
