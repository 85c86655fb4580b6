// Package ledger remembers a source's rows, and works out what a change to them does to its edges.
//
// A database names only the key of a row that it changes, and several rows can make one
// edge. So the ledger keeps the columns that matter of each row, and counts the rows
// behind each edge. A Ledger is for one goroutine, apart from Counts.
package ledger

import (
	"context"
	"iter"
	"slices"
	"sync/atomic"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/store"
)

// A Ledger holds the tables of one source.
type Ledger struct {
	holders []string
	tables  []*table
	report  func(table int, misfit error)
	// touched are the edges whose rows have changed since Flush. It is not kept while whole is set.
	touched []touch
	// touchedMisfits are the same for the edges that do not fit the model. It is always kept.
	touchedMisfits []touch
	// whole is set until the sink is known to have all that the last Flush left.
	whole bool

	made   []mapping.Made // room for the edges of the row at hand
	copies []graph.Copy   // and for the copies of an edge
}

type table struct {
	*mapping.Table
	rows        *Rows // nil before the first Load
	edges       tally
	misfits     int
	misfitEdges tally
	counts      atomic.Pointer[Counts]
}

type touch struct {
	table int
	edge  store.Relationship
}

// Counts describe a table as of the last Flush.
type Counts struct{ Rows, Edges, Misfits int }

// New returns an empty ledger, which calls report as each row that does not fit arrives.
func New(plan *mapping.Plan, report func(table int, misfit error)) *Ledger {
	l := &Ledger{holders: plan.Holders(), report: report, whole: true}
	for _, t := range plan.Tables {
		added := &table{Table: t}
		added.counts.Store(&Counts{})
		l.tables = append(l.tables, added)
	}
	return l
}

// Counts is safe to call at any time.
func (l *Ledger) Counts(table int) Counts { return *l.tables[table].counts.Load() }

// Load replaces the rows of every table, and touches only the edges of those that differ.
func (l *Ledger) Load(fresh []*Rows) {
	for i, t := range l.tables {
		old, next := t.rows, fresh[i]
		oldPeer, nextPeer := next, old
		if old != nil && (old.Width != next.Width || !slices.Equal(old.Key, next.Key) || old.Version != next.Version) {
			oldPeer, nextPeer = nil, nil
		}
		if old == nil {
			t.edges.alike.reserve(next.count)
		} else {
			old.beyond(oldPeer, func(row mapping.Row, times int) bool { l.count(i, row, -times); return true })
		}
		t.rows = next
		next.beyond(nextPeer, func(row mapping.Row, times int) bool { l.count(i, row, times); return true })
	}
}

// Len counts the rows of all tables.
func (l *Ledger) Len() (rows int) {
	for _, t := range l.tables {
		rows += t.rows.count
	}
	return rows
}

// Insert adds a row.
func (l *Ledger) Insert(table int, row mapping.Row) error {
	err := l.tables[table].rows.Add(row)
	if err == nil {
		l.count(table, row, 1)
	}
	return err
}

// Delete removes the row that has the key of like.
func (l *Ledger) Delete(table int, like mapping.Row) error {
	row, err := l.tables[table].rows.take(like)
	if err == nil {
		l.count(table, row, -1)
	}
	return err
}

// Update replaces the row that has the key of like. The columns in unchanged keep their values.
func (l *Ledger) Update(table int, like, next mapping.Row, unchanged []int) error {
	rows := l.tables[table].rows
	old, err := rows.take(like)
	if err != nil {
		return err
	}
	for _, i := range unchanged {
		next[i] = old[i]
	}
	// Most updates are to columns that make no edge.
	if slices.EqualFunc(old, next, func(a, b []byte) bool { return (a == nil) == (b == nil) && slices.Equal(a, b) }) {
		return rows.Add(next)
	}
	l.count(table, old, -1)
	return l.Insert(table, next)
}

func (l *Ledger) edgesOf(t *table, row mapping.Row) (misfit error) {
	l.made = l.made[:0]
	if t.rows.Passes == nil || t.rows.Passes(row) {
		l.made, misfit = t.Edges(l.made, row, t.rows.Forms...)
	}
	return misfit
}

func (l *Ledger) count(table int, row mapping.Row, by int) {
	t := l.tables[table]
	if misfit := l.edgesOf(t, row); misfit != nil {
		t.misfits += by
		l.countMisfits(table, row, by)
		if by > 0 {
			l.report(table, misfit)
		}
	}
	for _, made := range l.made {
		t.edges.count(made, by)
		if !l.whole {
			l.touched = append(l.touched, touch{table, made.Relationship})
		}
	}
}

// Flush gives the sink all that has changed, in one call.
func (l *Ledger) Flush(ctx context.Context, sink source.Sink) (err error) {
	hasMisfits := l.flushMisfits(sink)
	if l.whole {
		err = sink.Replace(ctx, l)
	} else if len(l.touched) > 0 || hasMisfits {
		err = sink.Change(ctx, func(yield func(source.Holding) bool) {
			for _, t := range l.touched {
				if !yield(l.holding(t.table, t.edge)) {
					return
				}
			}
		})
	}
	l.touched = nil
	// A sink that failed lacks those changes, so the next Flush gives it everything.
	l.whole = err != nil
	if err != nil {
		return err
	}
	for _, t := range l.tables {
		t.rows.arrivals = nil
		if counts := (Counts{t.rows.count, t.edges.alike.len + len(t.edges.mixed), t.misfits}); counts != *t.counts.Load() {
			t.counts.Store(new(counts))
		}
	}
	return nil
}

func (l *Ledger) holding(table int, edge store.Relationship) source.Holding {
	return l.holdingIn(&l.tables[table].edges, table, edge)
}

func (l *Ledger) holdingIn(edges *tally, table int, edge store.Relationship) source.Holding {
	expires, unreadable, held := edges.terms(edge)
	l.copies = l.copies[:0]
	if held && (!unreadable || !expires.IsZero()) {
		l.copies = append(l.copies, graph.Copy{Terms: store.Terms{Expires: expires}})
	}
	if unreadable {
		l.copies = append(l.copies, graph.Copy{Unknown: true})
	}
	return source.Holding{Holder: table, Relationship: edge, Copies: l.copies}
}

// Holders implements source.Reading.
func (l *Ledger) Holders() []string { return l.holders }

// Holds implements source.Reading.
func (l *Ledger) Holds(holder int, edge store.Relationship) bool {
	_, _, held := l.tables[holder].edges.terms(edge)
	return held
}

// All implements source.Reading.
func (l *Ledger) All() iter.Seq[source.Holding] {
	return func(yield func(source.Holding) bool) {
		more, plain := true, []graph.Copy{{}}
		for i := 0; i < len(l.tables) && more; i++ {
			t := l.tables[i]
			t.rows.beyond(nil, func(row mapping.Row, _ int) bool {
				_ = l.edgesOf(t, row) // a misfit was reported when the row arrived
				for _, made := range l.made {
					h := source.Holding{Holder: i, Relationship: made.Relationship, Copies: plain}
					if expiryOf(made) != never { // or no other row can say more
						h = l.holding(i, made.Relationship)
					}
					more = yield(h)
					if !more {
						break
					}
				}
				return more
			})
		}
	}
}
