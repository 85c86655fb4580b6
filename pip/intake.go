package pip

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source"
)

var errRetired = errors.New("a reload has replaced this source")

// An intake is the source.Sink of one feed. It changes memory alone, so it never waits for the store.
type intake struct {
	source.Feed
	replica *replica
	meter   *meter

	// The replica's lock guards these.
	tables  []string       // the names of the feed's holders. The feed itself may read them without the lock.
	numbers []graph.Holder // of the tables, from the first Replace on
	retired bool
}

func newIntake(f *feeds, feed source.Feed) *intake {
	return &intake{Feed: feed, replica: f.replica, tables: feed.Holders(), meter: &meter{lifetime: f.lifetime, log: f.log}}
}

func (in *intake) has(table string) bool { return slices.Contains(in.tables, table) }

func (in *intake) Replace(ctx context.Context, reading source.Reading) error {
	// A relayed feed gains and loses tables as its relay does.
	replaces := func(table string) bool { return in.has(table) || slices.Contains(reading.Holders(), table) }
	diff := diffHolders(in.replica.latest(), graph.TableHolder, replaces, reading)
	return in.alter(ctx, func(d *graph.Draft, c *counts) (err error) {
		if err := diff.counted(c).apply(d); err != nil {
			return err
		}
		in.tables = reading.Holders()
		in.numbers, err = numberHolders(d, graph.TableHolder, in.tables)
		return err
	})
}

func (in *intake) Change(ctx context.Context, changes iter.Seq[source.Holding]) error {
	return in.alter(ctx, func(d *graph.Draft, c *counts) error { return setHoldings(d, in.numbers, c.of(changes)) })
}

// alter publishes a change and logs its counts, unless the feed has been retired.
func (in *intake) alter(ctx context.Context, change func(*graph.Draft, *counts) error) error {
	var c counts
	err := in.replica.alter(ctx, func(t *transaction) error {
		if in.retired {
			return errRetired
		}
		return change(t.Draft, &c)
	})
	if err != nil {
		return err
	}
	in.meter.add(c, in.tables)
	return nil
}

// holdingsIn yields what some tables hold in a view.
func holdingsIn(view *graph.View, tables []string) iter.Seq[source.Holding] {
	indexes := map[graph.Holder]int{}
	for holder, name := range view.Holders(graph.TableHolder) {
		if index := slices.Index(tables, name); index >= 0 {
			indexes[holder] = index
		}
	}
	return func(yield func(source.Holding) bool) {
		var copies []graph.Copy
		for e := range view.Edges() {
			copies = view.AppendCopies(copies[:0], e)
			// Each holder's copies stand together.
			for start, end := 0, 0; start < len(copies); start = end {
				for end < len(copies) && copies[end].Holder == copies[start].Holder {
					end++
				}
				index, isWanted := indexes[copies[start].Holder]
				if isWanted && !yield(source.Holding{Holder: index, Relationship: view.Spell(e), Copies: copies[start:end]}) {
					return
				}
			}
		}
	}
}
