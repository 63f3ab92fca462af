/* One step of acados in one call from Python, so that no wrapper's time is charged to it. */

#include "acados_c/ocp_nlp_interface.h"

typedef struct {
    ocp_nlp_solver *solver;
    ocp_nlp_in *in;
    ocp_nlp_out *out;
    int (*tighten)(void *, double *, int); /* zoRO's update of the limits, or null */
    void *capsule;
    double *references; /* a row (x, u) for each micro step of the run, or null */
    double *x, *u;
    long width, shifts;
} Call;

static void shift(Call *call, const char *field, int last) {
    double moved[call->width];
    for (int i = 0; i < last; i++) {
        ocp_nlp_out_get(call->solver->config, call->solver->dims, call->out, i + 1, field, moved);
        ocp_nlp_out_set(call->solver->config, call->solver->dims, call->out, i, field, moved);
    }
}

/* Solve from call->x at this micro step of the run, into call->u. Returns acados's status. */
int step(Call *call, int now, int later) {
    ocp_nlp_config *config = call->solver->config;
    ocp_nlp_dims *dims = call->solver->dims;
    if (call->shifts && later) {
        shift(call, "x", dims->N);
        shift(call, "u", dims->N - 1);
    }
    for (int i = 0; call->references && i <= dims->N; i++)
        ocp_nlp_cost_model_set(config, dims, call->in, i, "yref",
                               call->references + (now + i) * call->width);
    if (call->tighten) {
        int preparation = 1, feedback = 2;
        ocp_nlp_solver_opts_set(config, call->solver->opts, "rti_phase", &preparation);
        ocp_nlp_solve(call->solver, call->in, call->out);
        call->tighten(call->capsule, 0, 0);
        ocp_nlp_solver_opts_set(config, call->solver->opts, "rti_phase", &feedback);
    }
    ocp_nlp_constraints_model_set(config, dims, call->in, 0, "lbx", call->x);
    ocp_nlp_constraints_model_set(config, dims, call->in, 0, "ubx", call->x);
    int status = ocp_nlp_solve(call->solver, call->in, call->out);
    ocp_nlp_out_get(config, dims, call->out, 0, "u", call->u);
    return status;
}
