package review

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/eval/explain"
	"github.com/rppm/rppm/internal/store"
)

const (
	// maxWeighed changes are some hundreds of megabytes, with the scratch graph that takes them.
	maxWeighed = 500_000
	// maxShown is more changes than anyone reads.
	maxShown = 1000
	// sweptPatience bounds what an ordinary explanation spends on the trail.
	sweptPatience = 250 * time.Millisecond
)

// A Trail holds the changes since some time that could matter to a request.
type Trail struct {
	Changes []Change `json:"changes"`
	// Gaps say why there may have been others.
	Gaps []string `json:"gaps,omitempty"`
}

// ChangesSince reads the trail of a running graph.
func ChangesSince(ctx context.Context, system graph.Archive, w *World, request eval.Request, since time.Time) (*Trail, error) {
	trail := &Trail{Changes: []Change{}}
	var changes []store.Change
	err := system.Read(ctx, func(s store.Snapshot) error {
		dropped, err := store.Dropped(s)
		if err != nil {
			return err
		}
		reachesBack := dropped == store.Mark{}
		defer func() {
			if !reachesBack {
				trail.Gaps = append(trail.Gaps, "retention has pruned the trail, perhaps past that time")
			}
		}()
		return s.Changes(store.Place{}, func(c store.Change) error {
			if c.At.Before(since) {
				reachesBack = true
				return ctx.Err()
			}
			changes = append(changes, c)
			if len(changes) == maxWeighed {
				trail.Gaps = append(trail.Gaps, fmt.Sprintf("only the first %d changes since were looked at, up to %s", maxWeighed, c.At.Format(time.RFC3339)))
				return store.ErrStop
			}
			return ctx.Err()
		})
	})
	if err == nil {
		changes, err = RelevantChanges(ctx, w.View, request, w.Tokens, changes)
	}
	if err != nil {
		return nil, err
	}
	if len(changes) > maxShown {
		trail.Gaps, changes = append(trail.Gaps, fmt.Sprintf("%d more changes bear on it", len(changes)-maxShown)), changes[:maxShown]
	}
	for _, c := range changes {
		trail.Changes = append(trail.Changes, ChangeOf(c))
	}
	return trail, nil
}

// AddExpired adds the relationships that would lie on a failed path, had they not expired and
// then been swept from the store. Only the trail still has them. It is a courtesy, and never fails.
func (x *Explanation) AddExpired(ctx context.Context, system graph.Archive, view *graph.View) {
	foundNoWalk := func(m explain.Miss) bool { return m.Kind == explain.MissedMatch }
	if x.Outcome == eval.Permit.String() || !slices.ContainsFunc(x.Missed, foundNoWalk) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, 2*sweptPatience)
	defer cancel()
	last, limit := map[store.Relationship]store.Change{}, time.Now().Add(sweptPatience)
	err := system.Read(ctx, func(s store.Snapshot) error {
		return s.Changes(store.Place{}, func(c store.Change) error {
			delete(last, c.Relationship)
			if c.Op == store.OpRemove && c.By == store.ExpiryAuthor {
				last[c.Relationship] = c
			}
			if time.Now().After(limit) {
				return errors.New("the trail is too long")
			}
			return nil
		})
	})
	if err != nil || len(last) == 0 {
		return
	}
	swept := slices.SortedFunc(maps.Values(last), func(a, b store.Change) int { return a.Compare(b.Place) })
	swept, _ = RelevantChanges(ctx, view, eval.Request{Subject: x.Subject, Action: x.Action, Object: x.Object}, nil, swept)
	for _, c := range swept[:min(len(swept), maxShown)] {
		x.Expired = append(x.Expired, ChangeOf(c))
	}
}
