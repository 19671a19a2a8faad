"""# HIP: screening, competing risks and an effect that fades

Does screening prevent death from breast cancer? The Health Insurance Plan trial invited a random
half of about 60,000 women, and a third of those stayed away. This page follows Martinussen et al.
(2017, section 4.3). **The data are synthetic**, and [calibrated](../datasets/hip.md) to that trial.
Screening truly changes the hazard by -0.00031 a year up to year 6, and by -0.00012 after.
It has no effect on other causes.

The invitation is the instrument. Randomization frees it of confounding, and we assume that it
matters only by leading to screening. No control was screened, so the effect among the screened
needs no assumption about how effects vary between women.
"""

import matplotlib.pyplot as plt

from ivhazards import compare, datasets, ivaalen, ivsurvfit

hip = datasets.load_hip()
deaths = hip.assign(women=1, breast_cancer=hip.cause == 1, other_cause=hip.cause == 2)
print(deaths.groupby(["invited", "screened"])[["women", "breast_cancer", "other_cause"]].sum())

"""
Those who refused died of other causes about a third more often than the controls did. They are a
different kind of woman, so comparing the screened with the unscreened is not safe.

## Intention to treat, and the effect of screening

`cause == 1` makes death from breast cancer the event, so the effects are on its cause-specific
hazard.
"""

formula = "Surv(time, cause == 1) ~ screened | invited"
table = compare(formula, hip, scale="aalen", max_time=10).tidy().set_index("method")
rows = table.loc[["Crude", "Intention to treat", "G-estimator"]]
print("Deaths per 100,000 woman-years")
print((1e5 * rows[["estimate", "conf_low", "conf_high"]]).round(1))

"""
The crude comparison is confounded. Intention to treat is valid, but is the effect of an invitation,
diluted by those who ignored it. The G-estimate is the effect of screening on the women who were
screened. With two thirds attending, it is about one and a half times as large.

## Both causes of death

Most deaths have other causes. The fits above treat those as censoring, which is right only if
screening leaves their hazard alone. The paper tests that, in its Figure 4.
"""

test = ivaalen(formula, hip, max_time=10).test_competing_risk("cause == 2")
print(test)
test.plot().set(title="Deaths from other causes (synthetic HIP data)", xlabel="Years")
plt.show()

"""
![The test process among resampled ones, on synthetic data](figures/hip-competing-risk.png)

The observed process looks like those drawn under the null. But a test can miss an effect, and
`competing=` does without the assumption, by fitting both causes together.
"""

fit = ivaalen(formula, hip, competing="cause == 2", max_time=10)
print(fit.summary())

"""
The effect on breast cancer hardly moves, and there is no sign of one on other causes.

## The risk of dying of breast cancer

A hazard is a rate among the living. The chance of dying of breast cancer, when other deaths can
come first, is the cumulative incidence.
"""

print(fit.predict_incidence([0, 1], times=[5, 10]))
ax = fit.predict_incidence([0, 1]).plot(at_risk=True)
ax.set(title="Death from breast cancer (synthetic HIP data)", xlabel="Years")
plt.show()

"""
![Cumulative incidence with and without screening, on synthetic data](figures/hip-incidence.png)

By year 10, screening prevents about 2 deaths from breast cancer among 1,000 women. The curve with
screening is for all women, so it assumes that those who refused would have gained as much.

## An effect that changes with time

Screening stopped after three years, so its benefit should fade. The paper allows one effect before
year 6 and another after, and finds -0.00031 (SE 0.00011) and -0.00012 (SE 0.00020).
"""

pieces = fit.piecewise([6])
print(pieces)
print()
print(pieces.test_fit())

"""
The benefit is clear in the first six years and uncertain after, and the two lines fit. That doesn't
show that the two effects differ: the constant-effect test in the summary doesn't reject either.
Choose the cut before seeing the curve, or these p-values don't hold.

For the paper's Figure 3, add the intention-to-treat curve. It is the fit in which the invitation is
its own instrument.
"""

offer = ivaalen("Surv(time, cause == 1) ~ offered | invited", hip.assign(offered=hip.invited))
curve = offer.cumulative().estimate

ax = pieces.plot(band=False)
ax.step(curve.index, curve, where="post", color="black", lw=1, label="Intention to treat")
ax.set(title="Screening and death from breast cancer (synthetic HIP data)", xlabel="Years")
ax.legend(frameon=False, fontsize="small")
plt.show()

"""
![The cumulative effect of screening, on synthetic data](figures/hip-piecewise.png)

## The women who accept an invitation

The compliers are the women who are screened if invited. `ivsurvfit` gives their survival with and
without screening, and needs no model for the hazard. It has no notion of competing events, so the
outcome here is death from any cause.
"""

compliers = ivsurvfit("Surv(time, cause > 0) ~ screened | invited", hip, times=[5, 10])
print(compliers.summary())
compliers.plot().set(title="Death from any cause (synthetic HIP data)", xlabel="Years")
plt.show()

"""
![The compliers' and the arms' survival, on synthetic data](figures/hip-compliers.png)

The compliers outlive the arms that they come from, screened or not, because those who refuse are
sicker. Breast cancer causes 8% of the deaths, so its reduction is lost in the noise of the rest.
The bounds are for all women and assume nothing of those who refuse, which is why they are so wide.
[Competing risks and compliers](../docs/causes.md) has the methods and their limits.
"""
