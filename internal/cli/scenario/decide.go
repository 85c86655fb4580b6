package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/internal/text/yamlfile"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/rego"
)

func (r *runner) decide(ctx context.Context, s *step, wantPermit, checkPrincipals bool) error {
	words := slices.Concat(s.Allow, s.Deny)
	if len(words) == 1 {
		words = strings.Fields(words[0])
	}
	if len(words) != 3 {
		return errors.New("write SUBJECT ACTION OBJECT, or a list of the three if an id holds spaces")
	}
	outcomes, err := s.acceptedOutcomes(wantPermit)
	if err != nil {
		return err
	}
	more := r.object(&s.Input)
	request := pdp.Request{Subject: words[0], Action: words[1], Object: words[2], Contextual: r.edges(s.Relationships), Params: r.object(&s.Context)}
	request.PostCheck = r.rego.PostCheck(rego.Input{
		Subject: r.object(&s.Properties.Subject), Resource: r.object(&s.Properties.Resource), Action: r.object(&s.Properties.Action),
		Context: request.Params, More: func() map[string]any { return more },
	}, nil)

	// Asked first, as the decision changes the history that it rests on.
	why, _ := r.engine.Explain(ctx, request)
	got, err := r.engine.Decide(ctx, request)
	asked := strings.Join(words, " ")
	switch {
	case errors.Is(err, pip.ErrInvalid):
		return err
	case !slices.Contains(outcomes, got.Outcome.String()):
		return fmt.Errorf("%s: expected %s, got %s: %s", asked, strings.Join(outcomes, " or "), got.Outcome, strings.TrimPrefix(got.DecidedBy+": "+why.Reason, ": "))
	case checkPrincipals && !slices.Equal(slices.Sorted(slices.Values(s.Principals)), slices.Sorted(slices.Values(got.Principals))):
		return fmt.Errorf("%s: expected the principals %v, got %v", asked, s.Principals, got.Principals)
	}
	return nil
}

// acceptedOutcomes does not let a failure pass for a denial, unless the step asks for one.
func (s *step) acceptedOutcomes(wantPermit bool) ([]string, error) {
	outcomes := []string{pdp.Deny.String(), pdp.NotApplicable.String()}
	if wantPermit {
		outcomes = []string{pdp.Permit.String()}
	}
	switch {
	case s.Outcome == "":
		return outcomes, nil
	case slices.Contains(outcomes, s.Outcome) || !wantPermit && s.Outcome == pdp.Indeterminate.String():
		return []string{s.Outcome}, nil
	}
	return nil, fmt.Errorf("outcome %q does not fit this step: allow has permit; deny has deny, not-applicable or indeterminate", s.Outcome)
}

// object is nil for a key that the step does not have.
func (r *runner) object(node *yaml.Node) map[string]any {
	value, err := yamlfile.Value(r.path, node)
	r.problems.Add("", err)
	object, isObject := value.(map[string]any)
	if !isObject && value != nil {
		r.problems.Add("", yamlfile.At(r.path, node, "expected a mapping of keys to values"))
	}
	return object
}
