package scenario

import (
	"context"
	"slices"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/internal/edgecodec"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source/relfile"
	"github.com/rppm/rppm/internal/text/instant"
	"github.com/rppm/rppm/internal/text/yamlfile"
	"github.com/rppm/rppm/pip"
)

// setClock stops the clock by which relationships expire.
func (r *runner) setClock(text string) error {
	now, err := instant.Parse(text)
	if err != nil {
		return err
	}
	view, err := r.graph.System().View()
	if err == nil {
		view.Clock.Set(now)
	}
	return err
}

// additions leaves out, and notes, those that are malformed or do not fit the model.
// If they may merge, one that names no condition may get it from the store.
func (r *runner) additions(nodes []yaml.Node, mayMerge bool) (list []pip.Addition) {
	for i := range nodes {
		row, err := relfile.FromNode(r.path, &nodes[i])
		r.problems.Add("", err)
		if err != nil {
			continue
		}
		e, err := edgecodec.Unpack(row.Edge)
		if err == nil && mayMerge && e.Condition == "" {
			err = r.model.CheckEnds(e.From, e.Label, e.To)
		} else if err == nil {
			_, err = edgecodec.Pack(r.model, e)
		}
		if err != nil {
			r.problems.Add("", yamlfile.At(r.path, &nodes[i], "%v", err))
		} else {
			list = append(list, pip.Addition{Edge: e, ClearExpires: row.NullExpires, ClearCondition: row.NullCondition, ClearParams: row.NullParams})
		}
	}
	return list
}

func (r *runner) edges(nodes []yaml.Node) (list []pip.Edge) {
	for _, a := range r.additions(nodes, false) {
		list = append(list, a.Edge)
	}
	return list
}

// unfile takes relationships out of the scenario's copy of the files, so that a step can remove any.
func (r *runner) unfile(ctx context.Context, remove []pip.Relationship) error {
	if r.files == nil {
		return nil
	}
	d := r.files.Draft()
	for _, e := range remove {
		if r.model.Labels[e.Label].Symmetric {
			remove = append(slices.Clip(remove), pip.Relationship{From: e.To, Label: e.Label, To: e.From})
		}
	}
	for _, e := range remove {
		if key, used := d.Labels.Find(e.Label); used {
			if err := d.ReplaceCopies(e.From, key, e.To, func(graph.Copy) bool { return true }, nil); err != nil {
				return err
			}
		}
	}
	if !d.Changed() {
		return nil
	}
	r.files = &d.View
	system := r.graph.System()
	return system.Reconfigure(ctx, *system.Latest().Setup, r.files)
}
