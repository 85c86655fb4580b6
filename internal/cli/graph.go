package cli

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/front/api"
	"github.com/rppm/rppm/internal/review"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pip"
)

// maxDrawn is as many edges as anyone can read, and fewer than Mermaid refuses.
const maxDrawn = 200

func graphCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "graph [ENTITY]",
		Short: "Draw the model, or an entity's neighbourhood with its history",
		Long: `Draw the model or, given an entity, the relationships and history around it, up to 200 edges.
History is dashed. It comes from the configured store or, while a sidecar holds that, from --server.`,
		Example: "  sidecar graph\n  sidecar graph user:ana --depth 2 --format dot | dot -Tsvg > ana.svg",
		Args:    takes(0, 1),
	}
	r := addRemoteFlags(cmd, "read the entity's edges from the running sidecar whose API is at this `URL`")
	format := choice(cmd, "format", "the language of the diagram", "mermaid", "dot")
	depth := cmd.Flags().Uint("depth", 2, "how many relationships to follow from the entity")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var d *review.Diagram
		if len(args) == 0 {
			d, err = drawModel(cmd)
		} else {
			d, err = drawEntity(cmd, r, args[0], *depth)
		}
		if err == nil {
			draw(cmd, d, format)
		}
		return err
	}
	return cmd
}

func draw(cmd *cobra.Command, d *review.Diagram, format *oneOf) {
	if format.word == "dot" {
		cmd.Print(d.DOT())
	} else {
		cmd.Print(d.Mermaid())
	}
}

func drawModel(cmd *cobra.Command) (*review.Diagram, error) {
	file, err := readSettings(cmd, settings.ForModel)
	if err != nil {
		return nil, err
	}
	model, err := file.Model.Compile()
	if err != nil {
		return nil, err
	}
	d := &review.Diagram{}
	for _, typ := range file.Model.Types {
		d.AddNode(typ)
	}
	for _, name := range model.LabelNames() {
		for _, pair := range model.Labels[name].Pairs {
			edge := pip.Relationship{From: pair.From, Label: name, To: pair.To}
			if pair.Wildcard {
				edge.From += ":" + schema.Any
			}
			if pair.Condition != "" {
				edge.Label += " with " + pair.Condition
			}
			d.AddEdge(edge, model.Labels[name].Symmetric)
		}
	}
	return d, nil
}

// An edgeSource is client.each, or the same from a graph in this process.
type edgeSource func(ctx context.Context, what string, f pip.Filter, visit func(pip.HistoryEdge) bool) error

func drawEntity(cmd *cobra.Command, r *remote, entity string, depth uint) (*review.Diagram, error) {
	if _, _, err := schema.SplitEntity(entity); err != nil {
		return nil, err
	}
	if r.server != "" {
		c, err := r.connect(cmd)
		if err != nil {
			return nil, err
		}
		return neighbourhood(cmd, remoteEdges(c), entity, depth)
	}
	cfg, err := config.Load(configPath(cmd), config.Decisions)
	if err != nil {
		return nil, err
	}
	g, err := openStore(cmd, cfg.Files, false)
	if errors.Is(err, store.ErrAbsent) {
		g, err = pip.Open(cmd.Context(), cfg.Model, pip.Options{Files: cfg.Files})
	}
	if err != nil {
		return nil, err
	}
	defer g.Close()
	return neighbourhood(cmd, localEdges(g), entity, depth)
}

func localEdges(g *pip.Graph) edgeSource {
	return func(ctx context.Context, what string, f pip.Filter, visit func(pip.HistoryEdge) bool) (err error) {
		var edges []pip.HistoryEdge
		if what == "history" {
			edges, err = g.History(ctx, f, pip.Relationship{}, maxDrawn+1)
		} else {
			var listed []pip.Edge
			listed, err = g.Edges(f, pip.Relationship{}, maxDrawn+1)
			for _, e := range listed {
				e.Params = nil // not drawn, and all that could fail to be spelt
				spelt, _ := api.EdgeOf(pip.Addition{Edge: e})
				edges = append(edges, drawnWithTerms(spelt))
			}
		}
		for i := 0; i < len(edges) && visit(edges[i]); i++ {
		}
		return err
	}
}

// neighbourhood draws the entity's own history, and the relationships around it, nearest first.
func neighbourhood(cmd *cobra.Command, source edgeSource, entity string, depth uint) (*review.Diagram, error) {
	d := &review.Diagram{}
	d.AddNode(entity)
	var next []string
	seen, cut := map[string]bool{entity: true}, false
	around := func(what, center string) error {
		visit := func(e pip.HistoryEdge) bool {
			cut = d.Edges() >= maxDrawn
			if cut {
				return false
			}
			d.AddEdge(e.Relationship, false)
			for _, end := range []string{e.From, e.To} {
				if what != "history" && !seen[end] {
					seen[end], next = true, append(next, end)
				}
			}
			return true
		}
		return errors.Join(source(cmd.Context(), what, pip.Filter{From: center}, visit), source(cmd.Context(), what, pip.Filter{To: center}, visit))
	}
	err := errors.Join(around("relationships", entity), around("history", entity))
	for ; depth > 1 && len(next) > 0; depth-- {
		ring := next
		next = nil
		for i := 0; i < len(ring) && err == nil && !cut; i++ {
			err = around("relationships", ring[i])
		}
	}
	if cut {
		cmd.PrintErrf("warning: drew only the nearest %d edges\n", maxDrawn)
	}
	return d, err
}
