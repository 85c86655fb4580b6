package relay

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/freshness"
)

// A Copy is all that the database had committed when it was asked for. It is for a command that looks and then ends.
type Copy struct {
	source.Reading
	// Tables name the holders without the source, as in "table memberships".
	Tables      []string
	AtIntervals bool
}

// Read takes one copy. It calls report with each edge that does not fit the model, and the name of its table.
func Read(ctx context.Context, plan *Plan, report func(table string, misfit error)) (*Copy, error) {
	ctx, disconnect := context.WithCancel(ctx)
	defer disconnect()
	link, err := dial(ctx, plan)
	if err != nil {
		return nil, err
	}
	edges, j, err := readCopy(&link.frames, plan, report)
	if err != nil {
		return nil, err
	}
	return &Copy{Reading: edges, Tables: j.Tables, AtIntervals: j.AtIntervals}, nil
}

// ReadOnce returns one copy as a feed that never changes.
func ReadOnce(ctx context.Context, plan *Plan, log *slog.Logger) (source.Feed, error) {
	edges, err := Read(ctx, plan, logMisfits(log.With("source", plan.Name)))
	if err != nil {
		return nil, fmt.Errorf("source %s: %w", plan.Name, err)
	}
	return &frozenFeed{Reading: edges, err: freshness.ErrUnread}, nil
}

// A frozenFeed is trusted once Attach has returned.
type frozenFeed struct {
	source.Reading
	err error
}

func (f *frozenFeed) Attach(sink source.Sink, _ time.Time) {
	f.err = sink.Replace(context.Background(), f.Reading)
}
func (f *frozenFeed) Trusted() error                         { return f.err }
func (f *frozenFeed) Live() bool                             { return false }
func (f *frozenFeed) Await(context.Context, time.Time) error { return f.err }
