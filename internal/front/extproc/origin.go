package extproc

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	proc "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"

	"github.com/rppm/rppm/internal/pep/inbound"
)

// The attributes by which Envoy says who made an answer, and how often it tried the request.
const (
	detailsAttribute  = "response.code_details"
	attemptsAttribute = "upstream.request_attempt_count"
)

// viaUpstream is the only value of the details that Envoy gives to an answer that it has passed on.
const viaUpstream = "via_upstream"

// beforeSending lists the details of the answers that Envoy makes instead of sending a request on.
// Any other answer of its own, such as a timeout, can come after the backend has the request.
var beforeSending = []string{
	// From the router.
	"route_not_found", "direct_response", "cluster_not_found", "no_healthy_upstream", "maintenance_mode",
	"drop_overload", "unconditional_drop_overload", "request_headers_failed_strict_check",
	// From filters that judge a request before the router gets it.
	"local_rate_limited", "request_rate_limited", "rate_limiter_error", "fault_filter_abort", "csrf_origin_mismatch",
	"rbac_access_denied_matched_policy", "jwt_authn_access_denied", "ext_authz_denied", "ext_authz_error",
}

// noConnection matches the details of a request for which the router got no connection. overflow is its circuit breaker.
var noConnection = regexp.MustCompile(
	`^upstream_reset_before_response_started\{(remote_connection_failure|local_connection_failure|connection_timeout|overflow)[|,}]`)

// readHead reads the message that has an answer's headers.
func readHead(message *proc.ProcessingRequest) (*inbound.Answer, error) {
	answer := &inbound.Answer{Headers: listHeaders(message.GetResponseHeaders().GetHeaders())}
	answer.Details = attribute(message, detailsAttribute).GetStringValue()
	answer.Origin = originOf(answer)
	answer.Retried = attribute(message, attemptsAttribute).GetNumberValue() > 1
	if answer.Details == "" {
		answer.Details = "the filter's response_attributes lack " + detailsAttribute
	}
	status, _ := answer.Header(":status")
	var err error
	answer.Status, err = strconv.Atoi(status)
	return answer, err
}

func originOf(answer *inbound.Answer) inbound.Origin {
	details := answer.Details
	// Some details end in brackets, with the name of a policy or a header.
	name := details
	if bracket := strings.IndexAny(details, "[{"); bracket >= 0 {
		name = details[:bracket]
	}
	_, timed := answer.Header("x-envoy-upstream-service-time")
	switch {
	case details == viaUpstream:
		return inbound.FromBackend
	case details == "" && timed > 0:
		return inbound.FromBackend // the router adds that header only to an answer that it passes on
	case slices.Contains(beforeSending, name) || noConnection.MatchString(details):
		return inbound.BeforeSending
	}
	return inbound.Unproven
}

// isEarlyReply reports that Envoy, or an earlier filter, has answered a request that never came as far as ours.
// Otherwise, a stream that starts with an answer means that the filter skipped the request.
func isEarlyReply(first *proc.ProcessingRequest) bool {
	if first.GetResponseHeaders() == nil {
		return false
	}
	answer, _ := readHead(first) // without a status, it is no error
	hasDetails := attribute(first, detailsAttribute).GetStringValue() != ""
	return answer.Origin != inbound.FromBackend && (hasDetails || answer.Status >= 400)
}
