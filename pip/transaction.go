package pip

import (
	"context"
	"errors"
	"time"

	"github.com/rppm/rppm/internal/graph"
	"github.com/rppm/rppm/internal/store"
)

// A transaction gathers one commit, and shows its effect in a draft of the graph.
type transaction struct {
	*graph.Draft
	era uint64 // of the view that it started from

	written map[store.Edge]bool // whether each relationship ends up stored
	records []store.Record
	erasing []store.Filter
	// testsDisk makes the commit happen even if it is empty.
	testsDisk bool
}

func begin(draft *graph.Draft) *transaction {
	return &transaction{Draft: draft, era: draft.Era, written: map[store.Edge]bool{}}
}

func (t *transaction) write(e store.Edge, stored bool) error {
	was, err := t.applyRelationship(e, stored)
	if was != stored {
		t.written[e] = stored
	}
	return err
}

func (t *transaction) record(r store.Record) error {
	t.records = append(t.records, r)
	return t.applyHistory(r.Edge)
}

func (t *transaction) erase(f store.Filter) {
	t.erasing = append(t.erasing, f)
	t.applyErasure(f)
}

func (t *transaction) batch() store.Batch {
	batch := store.Batch{Record: t.records, Erase: t.erasing}
	for e, stored := range t.written {
		if stored {
			batch.Add = append(batch.Add, e)
		} else {
			batch.Remove = append(batch.Remove, e)
		}
	}
	return batch
}

// replay applies what others committed.
func (t *transaction) replay(log store.Log) error {
	for _, batch := range log.Batches {
		for _, e := range batch.Remove {
			if _, err := t.applyRelationship(e, false); err != nil {
				return err
			}
		}
		for _, e := range batch.Add {
			if _, err := t.applyRelationship(e, true); err != nil {
				return err
			}
		}
		for _, r := range batch.Record {
			if err := t.applyHistory(r.Edge); err != nil {
				return err
			}
		}
		for _, f := range batch.Erase {
			t.applyErasure(f)
		}
	}
	return nil
}

func (t *transaction) applyRelationship(e store.Edge, stored bool) (was bool, err error) {
	key, err := graph.KeyOf(e.Label)
	if err != nil {
		return stored, err
	}
	var source graph.Source
	if stored {
		source = graph.Stored
	}
	fits := t.Setup.Model.CheckEdge(e.From, e.Label, e.To) == nil
	old, err := t.Put(e.From, key.Fitting(fits), e.To, graph.Stored, source)
	return old&graph.Stored != 0, err
}

func (t *transaction) applyHistory(e store.Edge) error {
	if !t.Setup.Reads.Has(e.Label) {
		return nil
	}
	key, err := graph.KeyOf(e.Label)
	if err == nil {
		_, err = t.Put(e.From, key, e.To, graph.Stored, graph.Stored)
	}
	return err
}

func (t *transaction) applyErasure(f store.Filter) {
	t.Era = t.era + 1
	if f.Exact() && !t.Setup.Reads.Has(f.Label) {
		return
	}
	var doomed []graph.Edge
	for e := range candidates(&t.View, f) {
		if e.Key.IsHistory() && f.Matches(t.Spell(e)) {
			doomed = append(doomed, e)
		}
	}
	for _, e := range doomed {
		t.Drop(e)
	}
}

var errNothingToCommit = errors.New("nothing to commit")

// transact calls build on the latest state of the whole store, commits what it
// did, and only then shows that to readers. The caller is the writer.
func (g *Graph) transact(ctx context.Context, build func(*transaction) error) (store.Result, error) {
	result, err := g.tryTransact(ctx, build)
	if errors.Is(err, store.ErrLostTrack) {
		if err = g.resync(ctx); err == nil {
			result, err = g.tryTransact(ctx, build)
		}
	}
	return result, err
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
	case buildErr != nil, errors.Is(err, store.ErrLostTrack):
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
		if err := g.publish(t.Draft); err != nil {
			return err
		}
	}
	g.advance(position)
	g.health.freshAt(asOf)
	return nil
}
