package ledger

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/engine/graph"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/problem"
)

func TestPackedAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var p packed
	want := map[string]string{}
	for range 10_000 {
		key, value := fmt.Sprint(random.IntN(2000)), strings.Repeat("v", random.IntN(200))
		if random.IntN(3) == 0 {
			p.remove([]byte(key))
			delete(want, key)
		} else {
			p.set([]byte(key), []byte(value))
			want[key] = value
		}
		key = fmt.Sprint(random.IntN(2000))
		got, found := p.get([]byte(key))
		_, wanted := want[key]
		Equal(t, []any{string(got), found, p.len}, []any{want[key], wanted, len(want)})
	}
	got := map[string]string{}
	for key, value := range entriesIn(p.buckets) {
		got[string(key)] = string(value)
	}
	Equal(t, got, want)
}

func FuzzValuesComeBack(f *testing.F) {
	for _, seed := range []string{"", "x", "123e4567-e89b-12d3-a456-426614174000", "123E4567-e89b-12d3-a456-426614174000", strings.Repeat("x", 1200)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		value, rest := cutValue(appendValue(appendValue(nil, []byte(text), maxValueBytes), nil, maxValueBytes))
		null, _ := cutValue(rest)
		Equal(t, []bool{value != nil, null == nil, string(value) == text || len(value) > maxValueBytes}, []bool{true, true, true})
	})
}

// A sink keeps what it is given, and counts the changes.
type sink struct {
	edges   map[store.Relationship][]graph.Copy
	changes int
	broken  bool
}

func (s *sink) Replace(ctx context.Context, reading source.Reading) error {
	maps.DeleteFunc(s.edges, func(e store.Relationship, _ []graph.Copy) bool { return !s.broken && !reading.Holds(0, e) })
	return s.Change(ctx, reading.All())
}

func (s *sink) Change(_ context.Context, changes iter.Seq[source.Holding]) error {
	if s.broken {
		return errors.New("broken")
	}
	for h := range changes {
		if s.changes++; len(h.Copies) == 0 {
			delete(s.edges, h.Relationship)
		} else {
			s.edges[h.Relationship] = slices.Clone(h.Copies)
		}
	}
	return nil
}

// expected works the copies out from all the rows, the slow way.
func expected(table *mapping.Table, rows map[int]mapping.Row) (edges map[store.Relationship][]graph.Copy, misfits int) {
	edges = map[store.Relationship][]graph.Copy{}
	for _, row := range rows {
		made, misfit := table.Edges(nil, row)
		if misfit != nil {
			misfits++
		}
		for _, m := range made {
			edges[m.Relationship] = append(edges[m.Relationship], graph.Copy{Terms: store.Terms{Expires: m.Expires}, Unknown: m.Unreadable})
		}
	}
	for e, copies := range edges {
		copies = graph.SortCopies(copies)
		if known := len(slices.DeleteFunc(slices.Clone(copies), func(c graph.Copy) bool { return c.Unknown })); copies[0].Plain() {
			edges[e] = copies[:1]
		} else {
			edges[e] = copies[max(known-1, 0):]
		}
	}
	return edges, misfits
}

func TestTheSinkAlwaysHoldsWhatTheRowsMake(t *testing.T) {
	var problems problem.List
	plan := mapping.Compile([]mapping.Source{{Name: "a", Tables: []mapping.SourceTable{{Table: "t", Edges: []string{"n:{a} r n:{b}", "n:{b} r n:{a}"}, Expires: "e"}}}},
		Must(schema.Compile([]string{"n"}, map[string][]string{"r": {"n -> n"}}))(t), &problems, &problems)[0]
	OK(t, problems.Err())
	for _, layout := range []Layout{{Width: 4, Key: []int{3}}, {Width: 3}} {
		random := rand.New(rand.NewPCG(5, 6))
		pick := func(values ...string) []byte {
			if at := random.IntN(len(values) + 1); at < len(values) {
				return []byte(values[at])
			}
			return nil
		}
		newRow := func(id int) mapping.Row {
			ids := []string{"1", "2", "3", "123e4567-e89b-12d3-a456-426614174000", "*", strings.Repeat("x", 3000)}
			return mapping.Row{pick(ids...), pick(ids...), pick("2030-01-01", "2031-01-01", "2032-01-01", "soon"), fmt.Append(nil, id)}[:layout.Width]
		}
		l, got, rows := New(plan, func(int, error) {}), &sink{edges: map[store.Relationship][]graph.Copy{}}, map[int]mapping.Row{}
		load := func() {
			fresh := NewRows(layout)
			if random.IntN(2) == 0 {
				fresh.KeepOrder()
			}
			for _, row := range rows {
				OK(t, fresh.Add(row))
			}
			l.Load([]*Rows{fresh})
		}
		load()
		for range 1500 {
			id := random.IntN(60)
			switch old, next := rows[id], newRow(id); {
			case random.IntN(20) == 0:
				rows[id] = next
				load()
			case old == nil:
				rows[id] = next
				OK(t, l.Insert(0, next))
			case random.IntN(3) == 0:
				delete(rows, id)
				OK(t, l.Delete(0, old))
			default:
				rows[id] = slices.Concat(old[:1], next[1:])
				OK(t, l.Update(0, old, next, []int{0}))
			}
			if got.broken = random.IntN(50) == 0; random.IntN(3) > 0 || l.Flush(t.Context(), got) != nil {
				continue
			}
			want, misfits := expected(plan.Tables[0], rows)
			Equal(t, got.edges, want)
			Equal(t, l.Counts(0), Counts{len(rows), len(want), misfits})
		}
		got.broken = false
		OK(t, l.Flush(t.Context(), got))
		got.changes = 0
		load()
		OK(t, l.Flush(t.Context(), got))
		Equal(t, got.changes, 0)
		Is(t, l.Delete(0, mapping.Row{[]byte("no"), nil, nil, []byte("no")}), ErrOutOfStep)
	}
}
