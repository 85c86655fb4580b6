// Package pdp decides whether a subject may perform an action on an object. It goes by the relationships in
// a [pip.Graph], and by the history of earlier decisions, which it records there. It is the policy decision
// point of the RPPM model (Crampton and Sellwood, "Caching and Auditing in the RPPM Model").
//
// Write a policy as a [Spec], check it with [Compile], and put it in force on a graph with [New].
// Then call [Engine.Decide] for each request, and go ahead only if the outcome is [Permit].
//
// # Concepts
//
// Subjects and objects are entities, written "type:id". A relationship joins two of them with a label,
// as in "user:ana member team:tax".
//
// A path is a pattern of labels. "member+ ; owns" leads from a user, through any number of nested teams, to what
// one of those teams owns. In a path, ";" means "and then", "|" means "or", "+" means "once or more", "*" means
// "any number of times", and "^" follows a relationship backwards. docs/policy.md has the whole language.
//
// A principal is not the caller. It is a part that the subject plays towards the object, such as "editor".
// A [PrincipalRule] says along which paths a principal matches, and a [Rule] allows or denies actions to it.
//
// History is the edges that decisions leave behind, such as "user:ana allowed(pay) invoice:7". A path can
// follow them like any others. Two constraints read them too: [SeparationOfDuty] and [ChineseWall].
//
// A decision has five stages. Only the second can give a permit, and each later one can take it away.
//
//  1. Match the principals. The cache can skip this search, and never changes an outcome.
//  2. Apply the rules. If none applies, the outcome is [NotApplicable].
//  3. Apply the constraints.
//  4. Run the request's [PostCheck], if it has one.
//  5. Record the outcome as history.
//
// Outcomes and history always equal those of some one-at-a-time order of the requests. So if an invoice may be
// paid only once, and two payments race, just one is permitted.
//
// [Engine.DecideTogether] makes one decision of several checks. [Engine.Explain] and [Engine.ExplainDenial] give
// the reasons for an outcome. [Engine.SearchObjects], [Engine.SearchSubjects] and [Engine.SearchActions] list
// what would be permitted.
//
// # Caveats
//
// A permit is recorded when it is given, whether or not you then act on it. To ask without recording, as when you
// choose which buttons to show, set [Request.DryRun]. Do not act on a dry run.
// To take a permit back, erase its edge with [pip.Graph.EraseHistory].
//
// Decide never records succeeded(action), as it cannot know what came of a permit. Only the sidecar's routes do.
//
// Names are compared byte for byte. Give each object one name: if "invoice:7" and "invoice:007" are the same
// invoice to your program, a subject can escape its history by using the other.
//
// History that the policy reads is in the store before Decide returns. Other history is written a moment later,
// unless [pip.Options.SyncAlways] is set. A graph without a store forgets both when it closes.
//
// A refusal is not recorded if its subject or its object is in no relationship, so that guessing ids cannot fill the store.
//
// An error always comes with the outcome [Indeterminate]. One that wraps [pip.ErrInvalid] is a fault in the
// request, such as a type that the model lacks. After an error from the store, a permit may have been recorded.
//
// A graph serves one engine. Use [Engine.Reload] to change the policy, and close the engine before the graph.
package pdp
