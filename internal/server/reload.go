package server

import (
	"context"
	"maps"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/engine/graph"
)

// reload puts next in force, unless loading it failed with err.
func (s *server) reload(ctx context.Context, next *config.Config, err error) error {
	before := s.graph.System().Latest()
	if err == nil {
		err = s.withSources(ctx, next.Parts(), func() error {
			return s.enforcer.Replace(next.Parts().State, func() error { return s.enforcer.Engine.Reload(ctx, next.Policy, next.Files) })
		})
	}
	s.metrics.reloadFailing.Set(flag(err != nil))
	if err != nil {
		s.metrics.reloads.WithLabelValues("failure").Inc()
		s.Log.Error("reload failed; the last good configuration stays in force", "error", err)
		return err
	}
	parts := *next.Parts()
	// A listener that has TLS keeps its old certificates if the new file has none for it.
	parts.TLS = maps.Clone(s.parts.Load().TLS)
	maps.Copy(parts.TLS, next.Parts().TLS)
	s.parts.Store(&parts)
	select {
	case s.keysDue <- struct{}{}:
	default:
	}

	waiting := s.started.NeedingRestart(parts.Settings)
	s.metrics.restartRequired.Set(flag(len(waiting) > 0))
	if len(waiting) > 0 {
		s.Log.Warn("these changed settings need a restart, and keep their old values until then", "settings", waiting)
	}
	s.announce(ctx, next, before)
	s.metrics.reloads.WithLabelValues("success").Inc()
	s.Log.Info("reloaded", "policy_digest", parts.State.Digest, "relationships_changed", next.Files != nil)
	return nil
}

// announce logs what an operator must know about a configuration that has just come into force.
// before is the graph that it found, or nil at start-up.
func (s *server) announce(ctx context.Context, cfg *config.Config, before *graph.View) {
	for _, warning := range cfg.Warnings {
		s.Log.Warn(warning.Error())
	}
	if s.enforcer.State().Monitor {
		s.Log.Warn("MONITOR MODE: every request is let through; denials are only logged")
	}
	if misfits := s.graph.System().Stats().Misfits; misfits > 0 {
		s.Log.Warn("some stored relationships do not fit the model; they are kept, but no path follows them", "relationships", misfits)
	}
	s.warnOfReleases(ctx, cfg.Parts().Settings, before)
}
