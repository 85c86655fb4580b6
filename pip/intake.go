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
	tables  []string // the names of the feed's holders
	meter   *meter

	// The replica's lock guards these.
	numbers []graph.Holder // of the tables, from the first Replace on
	retired bool
}

func newIntake(f *feeds, feed source.Feed) *intake {
	tables := feed.Holders()
	return &intake{Feed: feed, replica: f.replica, tables: tables, meter: &meter{lifetime: f.lifetime, log: f.log, tables: tables}}
}

func (in *intake) has(table string) bool { return slices.Contains(in.tables, table) }

func (in *intake) Replace(ctx context.Context, reading source.Reading) error {
	diff := diffHolders(in.replica.latest(), graph.TableHolder, in.has, reading)
	return in.alter(ctx, func(d *graph.Draft, c *counts) (err error) {
		if err := diff.counted(c).apply(d); err != nil {
			return err
		}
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
	in.meter.add(c)
	return nil
}
