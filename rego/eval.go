package rego

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	opa "github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/topdown"

	"github.com/rppm/rppm/pdp"
)

// Input is what a caller knows of a request beyond its subject, object and action.
type Input struct {
	// Subject, Resource and Action are the properties of each.
	Subject, Resource, Action map[string]any
	Context                   map[string]any

	// More, if set, returns further keys of input. It is called only when the check
	// runs. An error among its values stands for a part that could not be built: the
	// check fails with that error if it comes to read that key.
	More func() map[string]any
}

// PostCheck returns the check for one request, to put in a pdp.Request; nil if c is nil.
// If result is not nil, it receives the value of the query.
func (c *Check) PostCheck(input Input, result *any) pdp.PostCheck {
	if c == nil {
		return nil
	}
	return func(ctx context.Context, subject, object, action string, principals []string) (bool, error) {
		// Building the input counts against the limit too.
		ctx, cancel := context.WithTimeout(ctx, c.timeout)
		defer cancel()
		value, err := c.eval(ctx, c.document(&input, subject, object, action, principals))
		if result != nil {
			*result = value
		}
		if object, isObject := value.(map[string]any); isObject {
			value = object["allowed"]
		}
		allowed, isBool := value.(bool)
		if !isBool && value != nil {
			return false, fmt.Errorf("the Rego query gave %T, not a boolean or an object with a boolean \"allowed\"", value)
		}
		return allowed, err
	}
}

func (c *Check) document(input *Input, subject, object, action string, principals []string) map[string]any {
	document := map[string]any{}
	if input.More != nil {
		maps.Copy(document, input.More())
	}
	withProperties := func(key string, part, properties map[string]any) {
		if c.Reads(key, "properties") {
			part["properties"] = properties
		}
		if c.Reads(key) {
			document[key] = part
		}
	}
	withProperties("subject", entity(subject), input.Subject)
	withProperties("resource", entity(object), input.Resource)
	withProperties("action", map[string]any{"name": action}, input.Action)
	if c.Reads("context") {
		document["context"] = input.Context
	}
	if c.Reads("principals") {
		document["principals"] = principals
	}
	return document
}

func entity(name string) map[string]any {
	typ, id, _ := strings.Cut(name, ":")
	return map[string]any{"type": typ, "id": id}
}

// eval returns nil if the query is undefined.
func (c *Check) eval(ctx context.Context, document map[string]any) (any, error) {
	wire := &tripwire{faults: map[string]error{}}
	for key, value := range document {
		if fault, isFault := value.(error); isFault {
			wire.faults[key], document[key] = fault, nil
		}
	}
	input, err := ast.InterfaceToValue(document)
	if err != nil {
		return nil, fmt.Errorf("building Rego's input: %w", err)
	}
	// Left to itself, OPA would start a goroutine to watch the context, which costs more than a short query.
	cancel := topdown.NewCancel()
	defer context.AfterFunc(ctx, cancel.Cancel)()
	options := []opa.EvalOption{opa.EvalParsedInput(input), opa.EvalMetrics(metrics.NoOp()), opa.EvalExternalCancel(cancel)}
	if len(wire.faults) > 0 {
		// The rule index reads input without leaving a trace.
		options = append(options, opa.EvalQueryTracer(wire), opa.EvalRuleIndexing(false))
	}
	results, err := c.query.Eval(ctx, options...)
	switch {
	case wire.tripped != nil:
		return nil, wire.tripped
	case ctx.Err() != nil:
		return nil, fmt.Errorf("the Rego query did not finish in time: %w", ctx.Err())
	case err != nil:
		return nil, discreet(err)
	case len(results) == 0:
		return nil, nil
	}
	return results[0].Expressions[0].Value, nil
}

// discreet keeps the kind and place of an error, but not its text, which can quote a token or a body.
func discreet(err error) error {
	if fault, ok := errors.AsType[*topdown.Error](err); ok && fault.Location != nil {
		return fmt.Errorf("%s:%d: %s", fault.Location.File, fault.Location.Row, fault.Code)
	}
	return errors.New("the Rego query failed")
}
