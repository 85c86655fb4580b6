// Package pdp is the policy decision point of the RPPM model (Crampton and
// Sellwood, "Caching and Auditing in the RPPM Model").
//
// Compile turns a Spec into a Policy, and an Engine applies it to a pip.Graph.
// A decision has five stages: match principals by path conditions, which a caching
// edge may skip; apply the authorization rules; apply separation of duty and the
// Chinese Walls; run the request's post-check; record the outcome as history.
//
// Outcomes and history always equal those of some one-at-a-time order of the
// requests. History that the policy reads is durable before Decide returns.
//
// A permit is recorded when it is given, whether or not the caller then acts on it.
// A graph serves one engine.
package pdp
