package pip_test

import (
	"testing"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/pip"
)

// The removal that retention took must still stop a late effect.
func TestAPrunedTrailCountsAsAChangeSinceARequest(t *testing.T) {
	model := pip.Model{Types: []string{"user", "doc"}, Labels: map[string][]string{"owns": {"user -> doc"}}}
	g := Must(pip.Open(t.Context(), model, pip.Options{ChangeRetention: time.Millisecond, Logger: Quiet}))(t)
	defer g.Close()
	owns := []pip.Relationship{{From: "user:ana", Label: "owns", To: "doc:1"}}
	Must(g.Write(t.Context(), owns, nil))(t)
	OK(t, g.System().Unsettle(t.Context(), settle.Unsettled{ID: "late", Subject: "user:ana", Object: "doc:1", Action: "create"}))
	removed := Must(g.Write(t.Context(), nil, owns))(t)
	Eventually(t, "the trail is pruned", func() bool { return g.System().Latest().TrailDropped() == removed })

	_, err := g.System().Settle(t.Context(), settle.Settlement{ID: "late", Late: true, Effects: settle.Effects{Forget: []string{"doc:1"}}})
	Is(t, err, settle.ErrConflict)
	Fails(t, err, "pruned")
}
