package pip

import (
	"context"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/store"
)

// Follow is now System().Follow.
func (g *Graph) Follow(feeds []source.Feed) { g.feeds.follow(feeds) }

// Refollow is now System().Refollow.
func (g *Graph) Refollow(ctx context.Context, feeds []source.Feed, reload func() error) error {
	return g.feeds.refollow(ctx, feeds, reload)
}

// FilesOf undoes Files.View. Pass the view to System().Reconfigure instead.
func FilesOf(view *graph.View) *Files { return &Files{view: view} }

// Unpack is now edgecodec.Unpack.
func Unpack(e store.Edge) (Edge, error) { return unpack(e) }
