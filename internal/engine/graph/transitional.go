package graph

import (
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/store"
)

// These have moved to package settle.
type (
	Unsettled  = settle.Unsettled  // Unsettled has moved.
	Effects    = settle.Effects    // Effects has moved.
	Pattern    = settle.Pattern    // Pattern has moved.
	Added      = settle.Added      // Added has moved.
	Settlement = settle.Settlement // Settlement has moved.
)

// These have moved to package settle.
var (
	ErrSettled   = settle.ErrSettled
	ErrConflict  = settle.ErrConflict
	ErrForgotten = settle.ErrForgotten
)

// HeldBy is now ReservedBy.
func (s *StoreState) HeldBy(r store.Relationship) []string { return s.ReservedBy(r) }

// Holds is now ValidIn.
func (p *Proof) Holds(v *View) bool { return p.ValidIn(v) }
