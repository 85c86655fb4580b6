// Package condition compiles and evaluates the CEL conditions that relationships can carry.
//
// An evaluation has three results: true, false, or unknown with the reason. A
// parameter that is missing or of the wrong type is never read as false.
package condition

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/interpreter"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/rppm/rppm/internal/text/problem"
)

const (
	// maxText is some hundred lines of CEL.
	maxText = 8192
	// maxCost is a few milliseconds of work, such as a pass over a list of twenty thousand.
	maxCost = 100_000
	// maxParams is more than an expression of maxText can use well.
	maxParams = 256
	// MaxParamsBytes bounds the parameters that one relationship stores, as JSON.
	MaxParamsBytes = 32 << 10
	// parsedParams is how many different sets of stored parameters a condition keeps ready.
	parsedParams = 4096
)

var identifier = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]{0,127}$`)

// A Spec is a condition as users write it.
type Spec struct {
	Params map[string]string
	CEL    string
}

// A Condition is a checked Spec. It is safe for concurrent use.
type Condition struct {
	spec    string
	params  map[string]paramType
	program cel.Program
	parsed  *lru.Cache[string, map[string]ref.Val]
}

// Compile checks a condition. It returns nil after noting what is wrong.
func Compile(field string, spec Spec, problems *problem.List) *Condition {
	c, before := &Condition{spec: fmt.Sprintf("%#v", spec), params: map[string]paramType{}}, len(*problems)
	if len(spec.Params) > maxParams {
		problems.Addf(field+".params", "there are %d parameters; the limit is %d", len(spec.Params), maxParams)
		return nil
	}
	var variables []cel.EnvOption
	for _, name := range slices.Sorted(maps.Keys(spec.Params)) {
		typ, err := parseType(spec.Params[name], 0)
		if !identifier.MatchString(name) {
			err = fmt.Errorf("%.140q cannot name a parameter: use a letter or _, then letters, digits or _", name)
		}
		problems.Add(field+".params."+name, err)
		c.params[name], variables = typ, append(variables, cel.Variable(name, typ.cel))
	}
	if len(*problems) == before {
		problems.Add(field+".cel", c.compile(spec.CEL, variables))
	}
	if len(*problems) > before {
		return nil
	}
	return c
}

func (c *Condition) compile(text string, variables []cel.EnvOption) error {
	switch {
	case strings.TrimSpace(text) == "":
		return errors.New("the condition needs an expression under cel")
	case len(text) > maxText:
		return fmt.Errorf("the expression has %d bytes; the limit is %d", len(text), maxText)
	}
	env, err := baseEnv()
	if err == nil {
		env, err = env.Extend(variables...)
	}
	if err != nil {
		return err
	}
	checked, issues := env.Compile(text)
	if issues.Err() != nil {
		first := issues.Errors()[0]
		offset, _ := common.NewTextSource(text).LocationOffset(first.Location)
		return problem.Problem{Offset: max(0, int(offset)+1), Message: strings.TrimSuffix(first.Message, " (in container '')")}
	}
	if kind := checked.OutputType().Kind(); kind != types.BoolKind && kind != types.DynKind {
		return fmt.Errorf("the expression gives %s, not true or false", checked.OutputType())
	}
	if c.program, err = env.Program(checked, cel.CostLimit(maxCost), cel.EvalOptions(cel.OptOptimize)); err != nil {
		return err
	}
	c.parsed, err = lru.New[string, map[string]ref.Val](parsedParams)
	return err
}

// GoString spells the condition's Spec, so that conditions with one meaning print alike.
func (c *Condition) GoString() string { return c.spec }

// Params returns the names of the parameters, sorted.
func (c *Condition) Params() []string { return slices.Sorted(maps.Keys(c.params)) }

// CheckParams reports why a relationship cannot store these parameters, given as a JSON object.
func (c *Condition) CheckParams(stored string) error {
	_, err := c.parse(stored)
	return err
}

func (c *Condition) parse(stored string) (map[string]ref.Val, error) {
	if stored == "" {
		return nil, nil
	}
	if values, found := c.parsed.Get(stored); found {
		return values, nil
	}
	object, err := DecodeParams(stored)
	if err != nil {
		return nil, err
	}
	values := make(map[string]ref.Val, len(object))
	for _, name := range slices.Sorted(maps.Keys(object)) {
		typ, declared := c.params[name]
		if !declared {
			return nil, fmt.Errorf("unknown parameter %.140q%s", name, problem.Suggest(name, c.Params()))
		}
		if values[name], err = typ.convert(object[name]); err != nil {
			return nil, fmt.Errorf("parameter %q: %w", name, err)
		}
	}
	c.parsed.Add(stored, values)
	return values, nil
}

// EncodeParams spells parameters as terms keep them.
func EncodeParams(params map[string]any) (string, error) {
	if len(params) == 0 {
		return "", nil
	}
	plain, err := plainValue(params, 0)
	if err != nil {
		return "", fmt.Errorf("params: %w", err)
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(plain); err != nil {
		return "", fmt.Errorf("params: %w", err)
	}
	if text.Len() > MaxParamsBytes {
		return "", fmt.Errorf("params take %d bytes; the limit is %d", text.Len(), MaxParamsBytes)
	}
	return strings.TrimSpace(text.String()), nil
}

// DecodeParams undoes EncodeParams. Numbers are json.Number.
func DecodeParams(stored string) (params map[string]any, err error) {
	if stored == "" {
		return nil, nil
	}
	decoder := json.NewDecoder(strings.NewReader(stored))
	decoder.UseNumber()
	if err := decoder.Decode(&params); err != nil {
		return nil, fmt.Errorf("params are not a JSON object: %w", err)
	}
	return params, nil
}

// A Result is what an evaluation found.
type Result struct {
	True bool
	// Unknown says why the condition is neither true nor false. It is empty if it is one of them.
	Unknown string
	// Missing lists the parameters whose absence made it unknown.
	Missing []string
	// ReadRequest reports that another request's parameters could give another result.
	ReadRequest bool
	Cost        int
}

// Now stands for the time of the evaluation, as the value of a request's parameter.
type Now struct{}

// Evaluate runs the condition. The stored parameters win over the request's.
func (c *Condition) Evaluate(stored string, request map[string]any, now time.Time) Result {
	values, err := c.parse(stored)
	if err != nil {
		return Result{Unknown: err.Error()}
	}
	in := &input{params: c.params, stored: values, request: request, now: now}
	value, details, err := c.program.Eval(in)
	result := Result{ReadRequest: len(in.read) > 0, Cost: in.cost}
	if cost := details.ActualCost(); cost != nil {
		result.Cost += int(min(*cost, maxCost))
	}
	truth, isBool := value.(types.Bool)
	switch {
	case err == nil && isBool:
		result.True = bool(truth)
	case len(in.missing) > 0:
		result.Missing, result.Unknown = in.missing, "the request lacks the parameter "+strings.Join(in.missing, ", and ")
	case err != nil:
		result.Unknown = fmt.Sprintf("%.200s", err)
	default:
		result.Unknown = "it gave neither true nor false"
	}
	return result
}

// An input gives CEL the parameters, converting the request's only when they are read.
type input struct {
	params       map[string]paramType
	stored, read map[string]ref.Val
	request      map[string]any
	now          time.Time
	missing      []string
	cost         int
}

func (in *input) Parent() interpreter.Activation { return nil }

func (in *input) ResolveName(name string) (any, bool) {
	if value, found := in.stored[name]; found {
		return value, true
	}
	if value, found := in.read[name]; found {
		return value, true
	}
	typ, declared := in.params[name]
	if !declared {
		return nil, false
	}
	if in.read == nil {
		in.read = map[string]ref.Val{}
	}
	in.read[name] = in.fromRequest(name, typ)
	return in.read[name], true
}

// fromRequest returns an error value for a parameter that cannot be used. CEL passes
// that on, unless the rest of the expression settles the result.
func (in *input) fromRequest(name string, typ paramType) ref.Val {
	given, found := in.request[name]
	if !found || given == nil && typ.cel != cel.DynType {
		in.missing = append(in.missing, name)
		return types.NewErr("no parameter %s", name)
	}
	if _, isNow := given.(Now); isNow {
		given = in.now.UTC().Format(time.RFC3339Nano)
	}
	var value ref.Val
	plain, err := plainValue(given, 0)
	if err == nil {
		in.cost += size(plain)
		value, err = typ.convert(plain)
	}
	if err != nil {
		return types.NewErr("the request's parameter %s: %v", name, err)
	}
	return value
}
