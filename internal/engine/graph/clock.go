package graph

import (
	"sync/atomic"
	"time"
)

// A Clock says when a graph's relationships are judged. All its views share it.
// It follows the machine's until it is set.
type Clock struct {
	stopped atomic.Pointer[time.Time]
}

// Now returns the time.
func (c *Clock) Now() time.Time {
	if at := c.stopped.Load(); at != nil {
		return *at
	}
	return time.Now()
}

// Set stops the clock at a time.
func (c *Clock) Set(at time.Time) { c.stopped.Store(&at) }

// Stopped reports whether the clock has been set.
func (c *Clock) Stopped() bool { return c.stopped.Load() != nil }
