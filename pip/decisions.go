package pip

import (
	"context"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// What happens when two payments of one invoice race, under a policy that allows only one.
//
// Package pdp first decides each on a view, with no lock, and both may come out as permits. But the policy reads the
// edge that such a permit leaves, allowed(pay), so neither is answered yet. Each goes to Commit, and is decided again there.
//
//   - On one sidecar, the committer runs one job after the other. The second sees the first's edge, in the group's draft
//     or in the view that the first's commit published. It is refused.
//   - On two sidecars, each may permit its own, and send the edge to the store with a list of what it read. The store takes
//     one commit at a time, and refuses the later, as the earlier changed what it read. That sidecar catches up,
//     decides again, and refuses. See committer.commit.
//
// A permit is answered only when its edge is durable. If the route can withdraw the permit, the edge is a reservation,
// which refuses the second payment just the same. Only a withdrawal frees the invoice: see reservations.go.

// Commit implements graph.Decider.
func (s system) Commit(ctx context.Context, edges int, decide func(*graph.View) graph.Recording) error {
	d := &decision{decide: decide}
	if _, err := s.committer.submit(ctx, &job{edges: edges, check: d.check, apply: d.apply}); err != nil {
		return err
	}
	for _, r := range d.recording.Edges {
		if !d.reads.Has(r.Label) {
			s.recent.add(d.era, r)
		}
	}
	return nil
}

// A decision is the job of deciding within a commit.
type decision struct {
	decide func(*graph.View) graph.Recording

	// What the last run decided, and the era and the policy's reads that it ran under.
	recording graph.Recording
	era       uint64
	reads     graph.Reads
}

func (d *decision) check(t *transaction) error {
	if err := t.Usable(); err != nil {
		return err
	}
	d.recording = d.decide(&t.View)
	d.era = t.Era
	d.reads = t.Setup.Reads
	for _, r := range d.recording.Edges {
		if err := t.checkRoomFor(r.Label); err != nil {
			return err
		}
	}
	return nil
}

func (d *decision) apply(t *transaction) error { return t.recordDecision(d.recording) }

// Defer implements graph.Decider.
func (s system) Defer(ctx context.Context, v *graph.View, r store.Relationship) (bool, error) {
	if s.syncAlways {
		return false, nil
	}
	queued, err := s.backlog.add(ctx, v.Era, r)
	if queued {
		s.recent.add(v.Era, r)
	}
	return queued, err
}

// Recorded implements graph.Decider.
func (s system) Recorded(v *graph.View, r store.Relationship) bool { return s.recent.has(v.Era, r) }
