package pep

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
)

const (
	// maxDenialHeaderBytes keeps a refusal within the 4 KiB that nginx reads of an answer's headers by default.
	maxDenialHeaderBytes = 2 << 10
	// maxReturnBytes is the longest host or target that goes into a login URL, for the same reason.
	maxReturnBytes = 1 << 10
)

// Denials say how the answers look that the sidecar makes itself. The zero value gives the defaults.
type Denials struct {
	metadata resourceMetadata
	loginURL string
	headers  []inbound.Header
	bodies   map[int]string
	// ofRoutes has those of each route that has its own, by the route's place in the configuration.
	ofRoutes map[string]Denials

	// call and request are set in the copy that one request has, once its pattern is known.
	call    protocol.Call
	request *inbound.Request
}

// ofRoute returns those of the route at a place in the configuration, for the same request.
func (d Denials) ofRoute(field string) Denials {
	own, found := d.ofRoutes[field]
	if !found {
		return d
	}
	own.call, own.request = d.call, d.request
	return own
}

// CompileDenials checks the denials section, and that of each route.
func CompileDenials(spec settings.Denials, routes []settings.Route, problems *problem.List) Denials {
	all := Denials{}.with("denials", spec, problems)
	ofRoutes := map[string]Denials{}
	for i, route := range routes {
		if route.Denials == nil {
			continue
		}
		field := fmt.Sprintf("routes[%d]", i)
		if route.Public {
			problems.Addf(field+".denials", "a public route makes no decision, so it takes no denials")
		}
		ofRoutes[field] = all.with(field+".denials", *route.Denials, problems)
	}
	all.ofRoutes = ofRoutes
	return all
}

// with returns a copy in which each header and body of spec has replaced the one of the same name or status.
func (d Denials) with(field string, spec settings.Denials, problems *problem.List) Denials {
	if spec.LoginURL != "" {
		d.loginURL = spec.LoginURL
		problems.Add(field+".login_url", checkLoginURL(spec.LoginURL))
	}
	if len(spec.Headers) > 0 {
		d.headers = compileDenialHeaders(field+".headers", spec.Headers, d.headers, problems)
	}
	if len(spec.Bodies) > 0 {
		d.bodies = compileDenialBodies(field+".bodies", spec.Bodies, d.bodies, problems)
	}
	return d
}

func compileDenialHeaders(field string, spec map[string]string, inherited []inbound.Header, problems *problem.List) []inbound.Header {
	var headers []inbound.Header
	for _, written := range slices.Sorted(maps.Keys(spec)) {
		h, field := inbound.Header{Name: strings.ToLower(written), Value: spec[written]}, field+"."+written
		switch {
		case !httpguts.ValidHeaderFieldName(h.Name):
			problems.Addf(field, "%q is not the name of a header", written)
		case !httpguts.ValidHeaderFieldValue(h.Value) || h.Value == "":
			problems.Addf(field, "the value of %s is empty, or holds a line break or another control character", written)
		case reserved(h.Name) || slices.Contains([]string{"content-type", "content-encoding", "location", "connection"}, h.Name):
			problems.Addf(field, "%s is the sidecar's own to set", written)
		case hasHeader(headers, h.Name):
			problems.Addf(field, "%s is repeated, in another letter case", written)
		}
		headers = append(headers, h)
	}
	for _, h := range inherited {
		if !hasHeader(headers, h.Name) {
			headers = append(headers, h)
		}
	}
	size := 0
	for _, h := range headers {
		size += len(h.Name) + len(h.Value)
	}
	if size > maxDenialHeaderBytes {
		problems.Addf(field, "the headers have %d bytes; the limit is %d", size, maxDenialHeaderBytes)
	}
	return headers
}

// checkLoginURL allows variables only in the query, so that no request can choose where a browser is sent.
func checkLoginURL(text string) error {
	page, query, _ := strings.Cut(text, "?")
	if strings.ContainsAny(page+fillLoginURL(query, "", ""), "{}") {
		return errors.New(`the only variables of login_url are {host} and {target}, and they go after its "?"`)
	}
	_, absolute := settings.ParseHTTPURL(page)
	if rooted := strings.HasPrefix(page, "/") && !strings.HasPrefix(page, "//"); !absolute && !rooted ||
		strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' || r == '\\' }) {
		return errors.New("login_url must be an http or https URL, or a path that starts with one slash; percent-encode spaces and what is not ASCII")
	}
	return nil
}

func fillLoginURL(text, host, target string) string {
	escape := func(value, otherwise string) string {
		escaped := url.QueryEscape(value)
		if len(escaped) > maxReturnBytes {
			return otherwise
		}
		return escaped
	}
	return strings.NewReplacer("{host}", escape(host, ""), "{target}", escape(target, "%2F")).Replace(text)
}

// signIn returns where to send a request that lacks a credential, or "" if it is to get a 401.
func (d *Denials) signIn(r *inbound.Request) string {
	if d.loginURL == "" || r.Method != http.MethodGet {
		return ""
	}
	// A script that fetches a page cannot show a login form, and would take it for the page.
	mode, _ := r.Header("sec-fetch-mode")
	wantsPage := slices.ContainsFunc(r.Headers, func(h inbound.Header) bool {
		return h.Name == "accept" && strings.Contains(strings.ToLower(h.Value), "text/html")
	})
	if !wantsPage || mode != "" && mode != "navigate" {
		return ""
	}
	return fillLoginURL(d.loginURL, r.Host, r.Target)
}

func hasHeader(headers []inbound.Header, name string) bool {
	return slices.ContainsFunc(headers, func(h inbound.Header) bool { return h.Name == name })
}
