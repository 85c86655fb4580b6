package sqlsource

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/freshness"
	"github.com/rppm/rppm/internal/source/ledger"
	"github.com/rppm/rppm/internal/source/mapping"
)

// ReadOnce returns a feed of the tables as they are now, for a command that looks and then ends. It makes no slot.
func ReadOnce(ctx context.Context, plan *mapping.Plan, log *slog.Logger) (source.Feed, error) {
	db, err := connect(ctx, plan.URL)
	if err != nil {
		return nil, fmt.Errorf("source %s: %w", plan.Name, err)
	}
	defer db.close()
	r, err := gather(ctx, plan, log, func(ctx context.Context, r *reading) error { return db.read(ctx, plan.Tables, r) })
	if err != nil {
		return nil, fmt.Errorf("source %s: %w", plan.Name, err)
	}
	misfits := &misfitLog{log: log.With("source", plan.Name), tables: plan.Tables}
	once := &frozenFeed{Ledger: ledger.New(plan, misfits.report), err: freshness.ErrUnread}
	once.Load(r.tables)
	return once, nil
}

// A frozenFeed never changes. It is trusted once Attach has returned.
type frozenFeed struct {
	*ledger.Ledger
	err error
}

func (f *frozenFeed) Attach(sink source.Sink, _ time.Time) {
	f.err = f.Flush(context.Background(), sink)
}
func (f *frozenFeed) Trusted() error                         { return f.err }
func (f *frozenFeed) Live() bool                             { return false }
func (f *frozenFeed) Await(context.Context, time.Time) error { return f.err }
