package source

import (
	"context"
	"iter"
)

// A Follower is a graph, as the owner of its feeds needs it.
type Follower interface {
	// Follow gives a new graph its feeds. It decides nothing until each is trusted.
	Follow(feeds []Feed)

	// Refollow calls reload, which puts a new model in force, and if that succeeds changes over to the feeds
	// that go with it. No decision sees the new model with the old feeds' edges, or a copy older than theirs:
	// from before reload until the new feeds have caught up or ctx ends, decisions wait.
	// The caller closes the feeds that are no longer used.
	Refollow(ctx context.Context, feeds []Feed, reload func() error) error

	// HeldBy returns all that a feed has put in force so far. Later changes do not show in it.
	// It fails during a change-over, and for a feed that is no longer followed.
	HeldBy(feed Feed) (iter.Seq[Holding], error)
}
