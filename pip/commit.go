package pip

import (
	"context"
	"errors"
	"time"

	"github.com/rppm/rppm/internal/store"
)

var errNothingToCommit = errors.New("nothing to commit")

// transact calls build on the latest state of the whole store, commits what it
// did, and only then shows that to readers. The caller is the writer.
func (g *Graph) transact(ctx context.Context, build func(*transaction) error) (store.Result, error) {
	for attempt := 1; ; attempt++ {
		result, err := g.tryTransact(ctx, build)
		if !needsCatchingUp(err) || attempt == maxAttempts {
			return result, err
		}
		if err := g.replayLog(ctx); err != nil {
			return store.Result{}, err
		}
	}
}

// maxAttempts ends a commit that a busy fleet outruns each time that it has caught up.
const maxAttempts = 4

func needsCatchingUp(err error) bool {
	return errors.Is(err, store.ErrLostTrack) || errors.Is(err, store.ErrBehind)
}

func (g *Graph) tryTransact(ctx context.Context, build func(*transaction) error) (store.Result, error) {
	// A caller that loses patience must not turn a commit into a failure of the store.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), storeTimeout)
	defer cancel()
	var (
		t        = begin(g.view.Load().Draft())
		started  = time.Now()
		latest   store.Position
		buildErr error
	)
	g.health.committing.Store(&started)
	defer g.health.committing.Store(nil)
	result, err := g.store.Update(ctx, g.progress.Load().Position, func(missed store.Log) (store.Batch, error) {
		latest = missed.End
		if buildErr = t.replay(missed); buildErr == nil {
			buildErr = build(t)
		}
		if buildErr == nil && len(t.written)+len(t.records)+len(t.erasing) == 0 && !t.testsDisk {
			buildErr = errNothingToCommit
		}
		return t.batch(), buildErr
	})
	switch {
	case errors.Is(buildErr, errNothingToCommit):
		result = store.Result{Position: latest}
	case buildErr != nil, needsCatchingUp(err):
		return store.Result{}, err
	default:
		if g.noteCommit(started, err); err != nil {
			return store.Result{}, err
		}
	}
	return result, g.finish(t, result.Position, started)
}

// finish publishes a transaction that matched the store at position, some time after asOf.
func (g *Graph) finish(t *transaction, position store.Position, asOf time.Time) error {
	if t.Changed() || t.Era != t.era {
		if err := g.publish(t); err != nil {
			return err
		}
	}
	g.advance(position)
	g.health.freshAt(asOf)
	return nil
}
