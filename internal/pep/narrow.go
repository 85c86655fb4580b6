package pep

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/pdp"
)

// A narrowed is what narrow has made of a permitted request.
type narrowed struct {
	route.Rewrite
	// instead, if set, is the client's reply, and the backend is not asked.
	instead *Verdict
}

// narrow follows a route's decision, and notes its result in the event. It records nothing, and the permit stands whatever it finds.
func (f *Followup) narrow(ctx context.Context, x *exchange) {
	if f.route.Narrow == nil || x.event.Outcome != observe.Outcome(pdp.Permit) {
		return
	}
	refuse := func(status int, detail string, why error) {
		f.enforcer.Observer.Answers.Unnarrowed.Inc()
		x.event.Err = fmt.Errorf("narrow: %w", why)
		f.narrowed.instead = f.refuse(status, detail)
	}
	n := f.pending.Narrowing
	ids, err := f.permittedIDs(ctx, n)
	if err != nil {
		refuse(http.StatusServiceUnavailable, "", err)
		return
	}
	if len(ids) > n.Max {
		err = fmt.Errorf("the request covers more than %d ids", n.Max)
		refuse(http.StatusUnprocessableEntity, err.Error(), err)
		return
	}
	x.event.Narrowed = new(len(ids))
	if len(ids) == 0 {
		// A service takes no id for all of them.
		f.narrowed.instead = f.succeed(http.StatusOK, x.rego.responseHeaders, n.Empty)
		return
	}
	f.narrowed.Rewrite, err = n.Write(ids)
	if err != nil {
		refuse(http.StatusUnprocessableEntity, err.Error(), err)
		return
	}
	if err := x.request.Claim.Grow(len(f.narrowed.Body)); err != nil {
		refuse(http.StatusServiceUnavailable, "", err)
	}
}

// permittedIDs returns more than n.Max ids if there are too many, and those need not be all, nor permitted.
func (f *Followup) permittedIDs(ctx context.Context, n *route.Narrowing) (ids []string, err error) {
	if len(n.Asked) > n.Max {
		return n.Asked, nil
	}
	err = f.withDryRun(ctx, func(ctx context.Context, request pdp.Request) error {
		request.Action = n.Action
		if len(n.Asked) > 0 {
			ids, err = f.permittedAmong(ctx, request, n.Type, n.Asked)
		} else {
			ids, err = f.searchIDs(ctx, request, n.Narrow)
		}
		return err
	})
	return ids, err
}

func (f *Followup) searchIDs(ctx context.Context, request pdp.Request, n *route.Narrow) ([]string, error) {
	// One more shows that there are too many, and another may be the wildcard.
	found, err := f.enforcer.Engine.SearchObjects(ctx, request, n.Type, pdp.Page{Limit: n.Max + 2})
	if err != nil {
		return nil, err
	}
	// A search does not know an entity that only the token names, such as a tenant.
	var named []string
	for _, r := range request.Relationships {
		named = append(named, r.From, r.To)
	}
	ofToken, err := f.permittedAmong(ctx, request, n.Type, idsOfType(n.Type, named))
	if err != nil {
		return nil, err
	}
	ids := append(idsOfType(n.Type, found), ofToken...)
	slices.Sort(ids)
	return slices.Compact(ids), nil
}

// idsOfType leaves out the wildcard, which is no entity, and which a service might take for all.
func idsOfType(typ string, entities []string) (ids []string) {
	for _, entity := range entities {
		if id, fits := strings.CutPrefix(entity, typ+":"); fits && id != schema.Any {
			ids = append(ids, id)
		}
	}
	return ids
}

func (f *Followup) permittedAmong(ctx context.Context, request pdp.Request, typ string, ids []string) (permitted []string, err error) {
	for _, id := range ids {
		request.Object = typ + ":" + id
		isPermitted, err := f.permits(ctx, request)
		if err != nil {
			return nil, err
		}
		if isPermitted {
			permitted = append(permitted, id)
		}
	}
	return permitted, nil
}
