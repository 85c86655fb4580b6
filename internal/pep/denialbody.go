package pep

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/strictjson"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

// ProblemType is the content type of the sidecar's own errors.
const ProblemType = "application/problem+json"

// maxDenialBodyBytes is far more than any error's body, and keeps a flood of refusals cheap.
const maxDenialBodyBytes = 8 << 10

// The variables of a refusal's body.
const idVariable, detailVariable = "{decision_id}", "{detail}"

var (
	problemType = inbound.Header{Name: "content-type", Value: ProblemType}
	jsonType    = inbound.Header{Name: "content-type", Value: "application/json"}

	errorStatus = regexp.MustCompile(`^[45][0-9][0-9]$`)
	// bodyVariable can match JSON only within a text, since the brace of an object is followed by a quote or a brace.
	bodyVariable = regexp.MustCompile(`\{[\w.-]+\}`)
)

func compileDenialBodies(field string, spec map[string]yamlfile.JSON, inherited map[int]string, problems *problem.List) map[int]string {
	bodies := map[int]string{}
	maps.Copy(bodies, inherited)
	for _, written := range slices.Sorted(maps.Keys(spec)) {
		body, field := string(spec[written]), field+"."+written
		switch {
		case !errorStatus.MatchString(written):
			problems.Addf(field, "%q is not the status of a refusal, from 400 to 599", written)
		case body == "null":
			problems.Addf(field, "the body for %s has no value", written)
		case len(body) > maxDenialBodyBytes:
			problems.Addf(field, "the body has %d bytes; the limit is %d", len(body), maxDenialBodyBytes)
		}
		for _, name := range bodyVariable.FindAllString(body, -1) {
			if name != idVariable && name != detailVariable {
				problems.Addf(field, "the only variables of a body are %s and %s, and not %.80s", idVariable, detailVariable, name)
			}
		}
		status, _ := strconv.Atoi(written) // checked above
		bodies[status] = body
	}
	return bodies
}

// setBody gives a refusal the body for its status. detail, which may be empty, says what was wrong with the request.
func (d *Denials) setBody(v *Verdict, id, detail string) {
	if d.refuseInProtocol(v, id, detail) {
		return
	}
	body, configured := d.bodies[v.Status]
	if !configured {
		v.setHeaders(problemType)
		v.Body = problemBody(v.Status, id, detail)
		return
	}
	// A detail can quote the request, so it is escaped, and it is not searched for variables.
	quoted := strictjson.Quote(cmp.Or(detail, http.StatusText(v.Status)))
	v.setHeaders(jsonType)
	v.Body = strings.NewReplacer(idVariable, id, detailVariable, string(quoted[1:len(quoted)-1])).Replace(body)
}

// refuseInProtocol reports whether the request's protocol has its own way to write a refusal.
func (d *Denials) refuseInProtocol(v *Verdict, id, detail string) bool {
	if d.call == nil || v.Status < http.StatusBadRequest {
		return false
	}
	own := d.call.Refuse(d.request, protocol.Refusal{Status: v.Status, DecisionID: id, Detail: detail})
	v.take(own)
	return own != nil
}

func problemBody(status int, id, detail string) string {
	if status == http.StatusForbidden {
		// The common case, spared the encoder.
		return `{"title":"Forbidden","status":403,"decision_id":"` + id + `"}`
	}
	body, _ := json.Marshal(struct { // never fails for these types
		Title  string `json:"title"`
		Status int    `json:"status"`
		Detail string `json:"detail,omitempty"`
		ID     string `json:"decision_id,omitempty"`
	}{http.StatusText(status), status, detail, id})
	return string(body)
}
