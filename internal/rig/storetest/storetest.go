// Package storetest is the contract that every store.Store meets.
package storetest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
)

// An Opener opens one store again and again. The suite closes each before it opens the next.
type Opener func() store.Store

// Run runs the suite. fresh returns an Opener for a store that is empty.
func Run(t *testing.T, fresh func(*testing.T) Opener) {
	for name, test := range map[string]func(*testing.T, Opener){
		"relationships are a set, removals first": relationships,
		"history keeps its first time":            firstTime,
		"filters and pages":                       filters,
		"erasing":                                 erasing,
		"text is intact and in byte order":        text,
		"terms are kept, and replaced":            terms,
		"pruning checks age and readers":          pruning,
		"notes":                                   notes,
		"the trail":                               trail,
		"a stale or foreign position is caught":   positions,
		"a snapshot stands still":                 isolation,
		"updates take turns":                      turns,
	} {
		t.Run(name, func(t *testing.T) { test(t, fresh(t)) })
	}
}

// Start is the time of the suite's first records.
var Start = time.Date(2026, 1, 2, 3, 4, 5, 678901000, time.UTC)

// Relationship is short for the struct.
func Relationship(from, label, to string) store.Relationship {
	return store.Relationship{From: from, Label: label, To: to}
}

// Records gives edges one time.
func Records(at time.Time, edges ...store.Relationship) []store.Record {
	records := make([]store.Record, len(edges))
	for i, e := range edges {
		records[i] = store.Record{Relationship: e, At: at}
	}
	return records
}

// Plain makes relationships that are always in force.
func Plain(edges ...store.Relationship) (all []store.Edge) {
	for _, e := range edges {
		all = append(all, store.Edge{Relationship: e})
	}
	return all
}

func collect[T any](into *[]T) func(T) error {
	return func(item T) error {
		*into = append(*into, item)
		return nil
	}
}

// Contents is all that a store holds.
type Contents struct {
	Position      store.Position
	Relationships []store.Edge
	History       []store.Record
	Labels        map[string]int64
	Notes         []store.Note
	Changes       []store.Change
}

// Read reads a whole store.
func Read(t *testing.T, s store.Store) (c Contents) {
	t.Helper()
	testkit.OK(t, s.Read(context.Background(), func(snapshot store.Snapshot) (err error) {
		c.Position, c.History = snapshot.Position(), history(t, snapshot, store.Filter{}, store.Relationship{}, 0)
		c.Labels, err = snapshot.Labels()
		return errors.Join(err, snapshot.Edges(collect(&c.Relationships)), snapshot.Notes(collect(&c.Notes)), snapshot.Changes(store.Place{}, collect(&c.Changes)))
	}))
	return c
}

// Try commits a batch after the given position.
func Try(s store.Store, at store.Position, batch store.Batch) (store.Result, error) {
	return s.Commit(context.Background(), at, batch)
}

// Position returns where a store is.
func Position(t *testing.T, s store.Store) (at store.Position) {
	t.Helper()
	testkit.OK(t, s.Read(context.Background(), func(snapshot store.Snapshot) error {
		at = snapshot.Position()
		return nil
	}))
	return at
}

// Commit commits a batch that must succeed.
func Commit(t *testing.T, s store.Store, batch store.Batch) store.Result {
	t.Helper()
	at := Position(t, s)
	result := testkit.Must(Try(s, at, batch))(t)
	testkit.Equal(t, result.Position.Revision, at.Revision+1)
	return result
}

func history(t *testing.T, s store.Snapshot, f store.Filter, after store.Relationship, limit int) (records []store.Record) {
	t.Helper()
	testkit.OK(t, s.History(f, after, func(r store.Record) error {
		records = append(records, r)
		if len(records) == limit {
			return store.ErrStop
		}
		return nil
	}))
	return records
}

func use(t *testing.T, open Opener) store.Store {
	s := open()
	t.Cleanup(func() { testkit.OK(t, s.Close()) })
	return s
}

func relationships(t *testing.T, open Opener) {
	s := use(t, open)
	a, b, c := Relationship("u:a", "r", "o:1"), Relationship("u:b", "r", "o:1"), Relationship("u:c", "r", "o:1")
	Commit(t, s, store.Batch{Add: Plain(b, a), Remove: []store.Relationship{c}})
	Commit(t, s, store.Batch{Add: Plain(a), Remove: []store.Relationship{a, b, b}})
	Commit(t, s, store.Batch{})
	testkit.Equal(t, Read(t, s).Relationships, Plain(a))
}

func firstTime(t *testing.T, open Opener) {
	s := use(t, open)
	a, b := Relationship("u:a", "allowed(read)", "o:1"), Relationship("u:b", "allowed(read)", "o:1")
	later, earlier := Start.Add(time.Hour), Start.Add(-time.Hour)
	Commit(t, s, store.Batch{Record: slices.Concat(Records(later, a), Records(Start.Add(999), a, b))})
	Commit(t, s, store.Batch{Record: slices.Concat(Records(later, a), Records(earlier, b))})
	got := Read(t, s)
	testkit.Equal(t, got.History, slices.Concat(Records(Start, a), Records(earlier, b)))
	testkit.Equal(t, got.Labels, map[string]int64{"allowed(read)": 2})
}

// grid has ids and labels that are prefixes of one another.
func grid() (edges []store.Relationship) {
	for _, label := range []string{"allowed(a)", "allowed(a.b)", "denied(a)"} {
		for _, from := range []string{"u:1", "u:10", "u:2"} {
			for i := range 120 {
				edges = append(edges, Relationship(from, label, fmt.Sprint("o:", i)))
			}
		}
	}
	slices.SortFunc(edges, store.Relationship.Compare)
	return edges
}

func someFilters() (all []store.Filter) {
	for _, from := range []string{"", "u:1", "u:9"} {
		for _, label := range []string{"", "allowed(a)", "allowed(*)", "blocked(*)"} {
			all = append(all, store.Filter{From: from, Label: label}, store.Filter{From: from, Label: label, To: "o:1"})
		}
	}
	return all
}

func filters(t *testing.T, open Opener) {
	s, all := use(t, open), Records(Start, grid()...)
	Commit(t, s, store.Batch{Record: all})
	testkit.OK(t, s.Read(context.Background(), func(snapshot store.Snapshot) error {
		for _, f := range someFilters() {
			var got []store.Record
			for page := history(t, snapshot, f, store.Relationship{}, 300); len(page) > 0; page = history(t, snapshot, f, page[len(page)-1].Relationship, 300) {
				got = append(got, page...)
			}
			testkit.Equal(t, got, slices.DeleteFunc(slices.Clone(all), func(r store.Record) bool { return !f.Matches(r.Relationship) }))
		}
		return nil
	}))
}

func erasing(t *testing.T, open Opener) {
	s, all := use(t, open), Records(Start, grid()...)
	for _, f := range someFilters()[1:] {
		// What the same batch records is erased too, and an edge given twice counts once.
		doomed := slices.DeleteFunc(grid(), func(e store.Relationship) bool { return !f.Matches(e) })
		result := Commit(t, s, store.Batch{Record: all, Erase: slices.Concat(doomed, doomed, []store.Relationship{Relationship("u:0", "denied(a)", "o:absent")})})
		kept := slices.DeleteFunc(slices.Clone(all), func(r store.Record) bool { return f.Matches(r.Relationship) })
		counts := map[string]int64{}
		for _, r := range kept {
			counts[r.Label]++
		}
		got := Read(t, s)
		testkit.Equal(t, result.Erased, len(all)-len(kept))
		testkit.Equal(t, got.History, kept)
		testkit.Equal(t, got.Labels, counts)
	}
}

func text(t *testing.T, open Opener) {
	long := func() (id string) { // random, so that it cannot be compressed
		for len(id) < 1024 {
			id += rand.Text()
		}
		return id[:1024]
	}
	var edges, recorded []store.Relationship
	for _, id := range []string{"a.b+c@example.com", "auth0|42", "spiffe://td/ns/x", "a#b", "Zoë", "Bob", "bob", "*", `'; --"\{a,b}`, "NULL", "$$", `\'`, "\u2028", "%_", " ", "😀", long()} {
		edges, recorded = append(edges, Relationship("u:"+id, "r", "o:"+long())), append(recorded, Relationship("u:"+id, "allowed(a:b/c)", "o:"+long()))
	}
	s := open()
	result := Commit(t, s, store.Batch{Add: Plain(edges...), Record: Records(Start, recorded...)})
	testkit.OK(t, s.Close())

	slices.SortFunc(edges, store.Relationship.Compare)
	slices.SortFunc(recorded, store.Relationship.Compare)
	testkit.Equal(t, Read(t, use(t, open)), Contents{
		Position: result.Position, Relationships: Plain(edges...), History: Records(Start, recorded...), Labels: map[string]int64{"allowed(a:b/c)": int64(len(edges))},
	})
}

func isolation(t *testing.T, open Opener) {
	s := use(t, open)
	testkit.OK(t, s.Read(context.Background(), func(snapshot store.Snapshot) error {
		Commit(t, s, store.Batch{Record: Records(Start, grid()...)})
		testkit.Equal(t, history(t, snapshot, store.Filter{Label: "denied(a)"}, store.Relationship{}, 0), nil)
		return nil
	}))
}
