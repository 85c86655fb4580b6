package pdp

import (
	"encoding/json"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/pip"
)

// A Policy is a checked Spec, for one model. It never changes, and any number of engines can share it.
type Policy struct {
	model     *schema.Model
	spec      []byte // as JSON, out of reach of the caller's later changes
	anonymous string
	paths     []eval.Path
	reads     graph.Reads
}

// Compile checks a policy against a model. Its error lists every fault, one a line.
func Compile(model pip.Model, spec Spec) (*Policy, error) {
	checked, err := model.Compile()
	if err != nil {
		return nil, err
	}
	p := &Policy{model: checked}
	compiled, err := p.compile(spec, graph.NewLabels())
	if err != nil {
		return nil, err
	}
	p.reads = compiled.Reads
	p.spec, err = json.Marshal(spec)
	return p, err
}

// HistoryLabels returns the labels of the history that can change the policy's decisions, such as
// "allowed(pay)", or "allowed(*)" for every action. The slice is shared: do not change it.
func (p *Policy) HistoryLabels() []string { return p.reads }

// WithAnonymous returns the policy with a subject that stands for every caller who has no credential. Anyone could shed
// their history by becoming that subject, so it is denied wherever a duty, a wall or their own history could deny someone.
func (p *Policy) WithAnonymous(subject string) *Policy {
	with := *p
	with.anonymous = subject
	return &with
}

// WithPaths returns the policy with more paths, which a route's requirements can name.
//
// It is for the sidecar. Its signature holds an internal type, so it is outside the compatibility promise.
func (p *Policy) WithPaths(paths []eval.Path) (*Policy, error) {
	with := *p
	with.paths = slices.Concat(p.paths, paths)
	compiled, err := with.bind(graph.NewLabels())
	if err != nil {
		return nil, err
	}
	with.reads = compiled.Reads
	return &with, nil
}

// SetupFor readies the policy for a graph that has no engine, on which an audit can try it.
//
// It is for the sidecar. Its signature holds an internal type, so it is outside the compatibility promise.
func (p *Policy) SetupFor(labels *graph.Labels) (*graph.Setup, error) {
	bound, err := p.bind(labels)
	if err != nil {
		return nil, err
	}
	return new(bound.Setup()), nil
}

// bind compiles the policy again with one graph's own numbers for labels. So graphs
// can share a Policy, and yet none can use up another's labels.
func (p *Policy) bind(labels *graph.Labels) (*eval.Policy, error) {
	var spec Spec
	if err := json.Unmarshal(p.spec, &spec); err != nil {
		return nil, err
	}
	return p.compile(spec, labels)
}
