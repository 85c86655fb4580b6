package pep

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/text/strictjson"
	"github.com/rppm/rppm/pdp"
)

const (
	// MaxAnswerBytes is as much of an answer as is held in memory, before and after unpacking: some 50,000 ordinary items.
	MaxAnswerBytes = 16 << 20
	// maxItems bounds the decisions that one answer can cost.
	maxItems = 100_000
)

var noStore = inbound.Header{Name: "cache-control", Value: "private, no-store"}

// staleHeaders describe the body as the backend sent it, or could have some proxy keep it or fetch another.
var staleHeaders = []string{
	"content-length", "etag", "last-modified", "accept-ranges", "content-md5", "digest", "content-digest", "repr-digest", "trailer",
	"expires", "surrogate-control", "edge-control", "x-accel-expires", "x-accel-redirect", "x-sendfile",
}

// errUndecided marks an item whose check was indeterminate.
var errUndecided = errors.New("an item could not be decided")

// An answerBody is either JSON or the reason why it is not.
type answerBody struct {
	json strictjson.Valid
	err  error
}

func readBody(answer *inbound.Answer) answerBody {
	data, err := unpack(answer)
	if err != nil {
		return answerBody{err: err}
	}
	// Servers that are given no type call JSON plain text.
	mediaType, _, err := (&inbound.Request{Headers: answer.Headers}).MediaType()
	if err != nil || !inbound.IsJSON(mediaType) && mediaType != "text/plain" {
		return answerBody{err: errors.New("the answer's content type is not JSON in UTF-8")}
	}
	if valid, ok := strictjson.Check(bytes.TrimPrefix(data, []byte("\ufeff"))); ok {
		return answerBody{json: valid}
	}
	return answerBody{err: errors.New("the answer's body is not JSON")}
}

// unpack is for a backend that compresses though it was asked not to.
func unpack(answer *inbound.Answer) ([]byte, error) {
	data := answer.Body
	switch coding, count := answer.Header("content-encoding"); {
	case answer.Cut:
		return nil, errors.New("the answer's body broke off, or is longer than the front end holds")
	case count == 1 && strings.EqualFold(coding, "gzip"):
		packed, err := gzip.NewReader(bytes.NewReader(data))
		if err == nil {
			data, err = io.ReadAll(io.LimitReader(packed, MaxAnswerBytes+1))
		}
		if err != nil {
			return nil, fmt.Errorf("unpacking the answer: %w", err)
		}
	case count > 1 || coding != "" && !strings.EqualFold(coding, "identity"):
		return nil, fmt.Errorf("the answer has the content encoding %.40q", coding)
	}
	if len(data) > MaxAnswerBytes {
		return nil, fmt.Errorf("the answer's body is longer than %d bytes", MaxAnswerBytes)
	}
	return data, nil
}

// A listing is what the checks of a list's items take from the request for the list.
type listing struct {
	check   pdp.Request
	request *inbound.Request
	target  inbound.Target
	claims  map[string]any
	fresh   bool
}

func (f *Followup) filter(ctx context.Context, answer *inbound.Answer, body answerBody) Edit {
	edit := Edit{Remove: slices.Clip(f.route.Filter.DropHeaders), Set: []inbound.Header{noStore}}
	if answer.Status/100 == 2 || answer.Status == http.StatusNotModified {
		edit.Remove = append(edit.Remove, staleHeaders...)
		for _, h := range answer.Headers {
			if strings.HasSuffix(h.Name, "-cache-control") {
				edit.Remove = append(edit.Remove, h.Name)
			}
		}
	}
	if f.filters(answer.Status) {
		var err error
		if edit.Body, err = f.filterBody(ctx, answer.Status, body); err != nil {
			f.enforcer.Observer.Answers.Unfiltered.Inc()
			f.enforcer.log.Warn("an answer cannot be filtered", append(f.describe(err), "monitor", f.monitor)...)
			if edit = (Edit{Instead: f.refuse(http.StatusBadGateway, "")}); errors.Is(err, errUndecided) {
				edit.Instead = f.refuse(http.StatusServiceUnavailable, "")
			}
		} else {
			edit.Remove = append(edit.Remove, "content-encoding")
			edit.Set = append(edit.Set, inbound.Header{Name: "content-length", Value: strconv.Itoa(len(edit.Body))})
		}
	}
	if f.monitor {
		return Edit{}
	}
	return edit
}

func (f *Followup) filterBody(ctx context.Context, status int, body answerBody) ([]byte, error) {
	spec, text := f.route.Filter, body.json
	if status == http.StatusPartialContent {
		return nil, errors.New("the answer is only a part")
	} else if body.err != nil {
		return nil, body.err
	}
	list, found := text.Find(text.Root(), spec.Items)
	switch {
	case found && text[list.Start] == '[':
		kept, err := f.permitted(ctx, text, list)
		if err != nil {
			return nil, err
		}
		text = text.Keep(list, kept)
	case !found || text[list.Start] != 'n': // Go and others write null for an empty list
		return nil, fmt.Errorf("the answer has no single array at items, %q", "."+strings.Join(spec.Items, "."))
	}
	for _, path := range spec.DropFields {
		text = text.Without(path)
	}
	return text, nil
}

// permitted returns the items that a dry run permits, all under one configuration: the one now in force.
func (f *Followup) permitted(ctx context.Context, text strictjson.Valid, list strictjson.Span) (kept []strictjson.Span, err error) {
	var items []strictjson.Span
	var checks []route.Check
	for item := range text.Elements(list) {
		if len(items) == maxItems {
			return nil, fmt.Errorf("the list has more than %d items", maxItems)
		}
		check, err := f.pending.Item(text, item)
		if err != nil {
			return nil, fmt.Errorf("item %d: %w", len(items), err)
		}
		items, checks = append(items, item), append(checks, check)
	}
	e := f.enforcer
	// From now, since the backend may have listed what it has only just committed to a live source.
	ctx, cancel := context.WithTimeout(source.WithArrival(ctx, time.Now()), e.State().Timeout)
	defer cancel()
	if f.list.fresh {
		if err := e.Engine.System().CatchUp(ctx, true); err != nil {
			return nil, fmt.Errorf("%w: %w", errUndecided, err)
		}
	}
	err = e.WithState(func(state *State) error {
		request := f.list.check
		if request.Policy, request.PostCheck, request.DryRun = state.Policy, nil, true; state.Rego != nil {
			request.PostCheck = newPostChecks(state.Rego, f.list.request, f.list.target, f.list.claims, 2).of(0)
		}
		kept = make([]strictjson.Span, 0, len(items))
		for i, check := range checks {
			request.Object, request.Action = check.Object, check.Action
			decision, err := e.Engine.Decide(ctx, request)
			if err != nil {
				return fmt.Errorf("%w: %s: %w", errUndecided, check.Object, err)
			} else if decision.Outcome == pdp.Permit {
				kept = append(kept, items[i])
			}
		}
		return nil
	})
	if err == nil {
		e.Observer.Answers.Kept.Add(float64(len(kept)))
		e.Observer.Answers.Removed.Add(float64(len(items) - len(kept)))
	}
	return kept, err
}
