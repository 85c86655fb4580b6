package pep

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/text/strictjson"
	"github.com/rppm/rppm/pdp"
)

// maxItems bounds the decisions that one answer can cost.
const maxItems = 100_000

var digestHeaders = []string{"content-md5", "digest", "content-digest", "repr-digest"}

// unfilteredHeaders describe the body as the backend sent it, or could have some proxy keep it or fetch another.
var unfilteredHeaders = append([]string{
	"content-length", "content-range", "accept-ranges", "etag", "last-modified", "trailer",
	"expires", "surrogate-control", "edge-control", "x-accel-expires", "x-accel-redirect", "x-sendfile",
}, digestHeaders...)

// errUndecided marks an item whose check was indeterminate.
var errUndecided = errors.New("an item could not be decided")

// An item is one element of a list, and the check that it must pass.
type item struct {
	index int
	route.Check
}

// filters reports whether an answer's body is a list that must be filtered.
func (f *Followup) filters(answer *inbound.Answer) bool {
	hasBody := f.method != http.MethodHead && answer.Status != http.StatusNoContent
	return f.route.Filter != nil && f.mode != monitoredRefusal && answer.Status/100 == 2 && hasBody
}

// filter returns the edit that leaves only what the subject may see.
func (f *Followup) filter(ctx context.Context, body *lazyBody) Edit {
	edit := f.filterHeaders(body.answer)
	if !f.filters(body.answer) {
		return edit
	}
	filtered, err := f.filterBody(ctx, body)
	if err != nil {
		return f.refuseList(err)
	}
	edit.replaceBody(filtered)
	return edit
}

func (f *Followup) filterHeaders(answer *inbound.Answer) Edit {
	edit := Edit{Remove: slices.Clip(f.route.Filter.DropHeaders), Set: []inbound.Header{noStore}}
	if answer.Status/100 != 2 && answer.Status != http.StatusNotModified {
		return edit
	}
	edit.Remove = append(edit.Remove, unfilteredHeaders...)
	for _, h := range answer.Headers {
		if strings.HasSuffix(h.Name, "-cache-control") {
			edit.Remove = append(edit.Remove, h.Name)
		}
	}
	return edit
}

func (f *Followup) refuseList(why error) Edit {
	f.enforcer.Observer.Answers.Unfiltered.Inc()
	f.enforcer.log.Warn("an answer cannot be filtered", append(f.logFields(why), "monitor", f.mode != enforced)...)
	if errors.Is(why, errUndecided) || errors.Is(why, inbound.ErrNoRoom) {
		return Edit{Instead: f.refuse(http.StatusServiceUnavailable, "")}
	}
	return Edit{Instead: f.refuse(http.StatusBadGateway, "")}
}

// filterBody returns nil for a reply that has no content.
func (f *Followup) filterBody(ctx context.Context, body *lazyBody) (*protocol.Encoded, error) {
	if body.answer.Status == http.StatusPartialContent {
		return nil, errors.New("the answer is only a part")
	}
	reply, err := body.readReply()
	if err != nil || hasNoContent(reply) {
		return nil, err
	}
	filter := f.route.Filter
	keep, err := f.itemsToKeep(ctx, reply.Document())
	if err != nil {
		return nil, err
	}
	return reply.Encode(&protocol.Cut{Items: filter.Items, Keep: keep, OmitEmpty: filter.OmitsEmpty, Drop: filter.DropFields})
}

// itemsToKeep says of each element of the list whether the subject may see it.
func (f *Followup) itemsToKeep(ctx context.Context, document inbound.Document) ([]bool, error) {
	path := f.route.Filter.Items
	if f.route.Filter.IsLeftOut(document) {
		return nil, f.checkNoOtherList(document)
	}
	list, found := document.Find(document.Root(), path)
	if found && document.Valid[list.Start] == 'n' {
		return nil, nil // Go and others write null for an empty list
	}
	if !found || document.Valid[list.Start] != '[' {
		return nil, fmt.Errorf("the answer has no single array at items, %q", "."+strings.Join(path, "."))
	}
	items, count, err := f.readItems(document, list)
	if err != nil {
		return nil, err
	}
	permitted, err := f.permittedItems(ctx, items)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errUndecided, err)
	}
	f.enforcer.Observer.Answers.Kept.Add(float64(len(permitted)))
	f.enforcer.Observer.Answers.Removed.Add(float64(len(items) - len(permitted)))
	keep := make([]bool, count)
	for _, index := range permitted {
		keep[index] = true
	}
	return keep, nil
}

// checkNoOtherList keeps a slip in items, or a key that the backend has renamed, from passing the whole list as a missing one.
func (f *Followup) checkNoOtherList(document inbound.Document) error {
	if f.route.Protocol.Traits().OmitsEmptyLists {
		return nil // its schema has the list
	}
	for _, dropped := range f.route.Filter.DropFields {
		document.Valid = document.Without(dropped)
	}
	path := f.route.Filter.Items
	for array := range document.Arrays(document.Root(), len(path)+1) {
		for span := range document.Elements(array) {
			_, err := f.pending.Item(document, span)
			if err == nil || document.Valid[span.Start] == '{' {
				return fmt.Errorf("the answer lacks the list %q, but has items in another", strings.Join(path, "."))
			}
		}
	}
	return nil
}

// readItems leaves out an item that has no usable id. Clients often choose what an item says,
// and one of them must not be able to break the list for all the others.
func (f *Followup) readItems(document inbound.Document, list strictjson.Span) (items []item, count int, err error) {
	var firstFault error
	for span := range document.Elements(list) {
		if count == maxItems {
			return nil, 0, fmt.Errorf("the list has more than %d items", maxItems)
		}
		check, err := f.pending.Item(document, span)
		if err == nil {
			items = append(items, item{count, check})
		} else if firstFault == nil {
			firstFault = fmt.Errorf("item %d: %w", count, err)
		}
		count++
	}
	if unreadable := count - len(items); unreadable > 0 {
		f.enforcer.Observer.Answers.Unreadable.Add(float64(unreadable))
		f.enforcer.log.Warn("a list has items with no usable id, which a filter drops", append(f.logFields(firstFault), "items", unreadable)...)
	}
	return items, count, nil
}

// permittedItems returns the indexes of the items that a dry run permits.
func (f *Followup) permittedItems(ctx context.Context, items []item) ([]int, error) {
	// The wait for live sources counts from now, since the backend may have listed what it has only just committed.
	ctx = source.WithArrival(ctx, time.Now())
	permitted := make([]int, 0, len(items))
	err := f.withDryRun(ctx, func(ctx context.Context, request pdp.Request) error {
		permitted = permitted[:0]
		for _, item := range items {
			request.Object = item.Object
			request.Action = item.Action
			isPermitted, err := f.permits(ctx, request)
			if err != nil {
				return err
			}
			if isPermitted {
				permitted = append(permitted, item.index)
			}
		}
		return nil
	})
	return permitted, err
}
