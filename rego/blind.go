package rego

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	opa "github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/topdown"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/pdp"
)

const (
	// maxRemembered answers are a few megabytes.
	maxRemembered = 50_000
	// reviewPatience is how many times its usual limit a query gets, as tracing slows it and nobody is waiting.
	reviewPatience = 50
)

// givenPaths are the parts of input that a subject, an action and an object fix.
var givenPaths = [][]string{{"subject", "type"}, {"subject", "id"}, {"resource", "type"}, {"resource", "id"}, {"action", "name"}, {"principals"}}

// digestOf identifies a check without disclosing it.
func digestOf(query ast.Ref, modules map[string]*ast.Module, data map[string]any) string {
	var texts []string
	for module := range maps.Values(modules) {
		texts = append(texts, module.String())
	}
	slices.Sort(texts)
	hash := sha256.New()
	_ = json.NewEncoder(hash).Encode([]any{query.String(), texts, data}) // data is JSON already
	return hex.EncodeToString(hash.Sum(nil))
}

// Digest is the same for checks with the same modules, data and query. It is empty if c is nil.
func (c *Check) Digest() string {
	if c == nil {
		return ""
	}
	return c.digest
}

// Blind returns the check for a review, which has no request. It fails as soon as the query comes
// to any other part of input than the subject, action, object and principals, or to the clock, chance or the network.
// It is for one goroutine.
func (c *Check) Blind() pdp.PostCheck {
	remembered := map[[4]string]error{}
	part := func(key, name string) string {
		if c.Reads(key, "id") {
			return name
		}
		return schema.TypeOf(name)
	}
	return func(ctx context.Context, subject, object, action string, principals []string) (bool, error) {
		key := [4]string{part("subject", subject), part("resource", object), action, strings.Join(principals, " ")}
		err, known := remembered[key]
		if !known {
			err = c.evalBlind(ctx, subject, object, action, principals)
			if len(remembered) == maxRemembered {
				clear(remembered)
			}
			remembered[key] = err
		}
		if errors.Is(err, errRefused) {
			return false, nil
		}
		return err == nil, err
	}
}

var errRefused = errors.New("the query does not allow it")

func (c *Check) evalBlind(ctx context.Context, subject, object, action string, principals []string) error {
	input := map[string]any{"subject": entity(subject), "resource": entity(object), "action": map[string]any{"name": action}, "principals": principals}
	// The network's built-ins must not run at all, and they heed only the context.
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	limit := &deadline{ctx: ctx, at: time.Now().Add(reviewPatience * c.timeout)}
	blindfold := &blindfold{stop: stop, anyAction: action == eval.OtherActions}
	results, err := c.query.Eval(ctx, opa.EvalInput(input), noMetrics, opa.EvalExternalCancel(limit), opa.EvalQueryTracer(blindfold), opa.EvalRuleIndexing(false))
	switch late := limit.err(); {
	case blindfold.slipped:
		return eval.ErrReadsRequest
	case late != nil:
		return fmt.Errorf("the Rego query did not finish in time: %w", late)
	case err != nil:
		return c.failure(err, fromCaller)
	case len(results) == 0:
		return errRefused
	}
	value := results[0].Expressions[0].Value
	if object, isObject := value.(map[string]any); isObject {
		value = object["allowed"]
	}
	if value != true {
		return errRefused
	}
	return nil
}

// A blindfold notices when an evaluation comes to something that only a real request has.
type blindfold struct {
	stop      func()
	anyAction bool
	slipped   bool
}

func (*blindfold) Enabled() bool               { return true }
func (*blindfold) Config() topdown.TraceConfig { return topdown.TraceConfig{} }

func (b *blindfold) TraceEvent(event topdown.Event) {
	expr, isExpr := event.Node.(*ast.Expr)
	if event.Op != topdown.EvalOp || !isExpr {
		return
	}
	if expr.IsCall() {
		builtin := ast.BuiltinMap[expr.Operator().String()]
		b.slipped = b.slipped || builtin != nil && builtin.Nondeterministic
	}
	for _, path := range inputPathsIn(expr) {
		given := slices.ContainsFunc(givenPaths, func(given []string) bool { return startsWith(path, given) })
		b.slipped = b.slipped || !given || b.anyAction && path[0] == "action"
	}
	if b.slipped {
		b.stop()
	}
}
