"""# HIP: screening, competing risks and an effect that fades

Does screening prevent death from breast cancer? The Health Insurance Plan trial invited a random
half of about 60,000 women, and a third of those stayed away. This page follows Martinussen et al.
(2017, section 4.3). **The data are synthetic**, and [calibrated](../datasets/hip.md) to that trial.
Screening truly changes the hazard by -0.00031 a year up to year 6, and by -0.00012 after.

The invitation is the instrument. Randomization frees it of confounding, and we assume that it
matters only by leading to screening. No control was screened, so the effect among the screened
needs no assumption about how effects vary between women.
"""

import matplotlib.pyplot as plt

from ivhazards import compare, datasets, ivaalen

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
"""

fit = ivaalen(formula, hip, max_time=10)
print(fit.summary())

"""
## The competing risk

Most deaths have other causes. The estimate is a causal effect only if screening leaves the hazard
of those alone, and that can be tested.
"""

competing = fit.test_competing_risk("cause == 2")
print(competing)
competing.plot().set(title="Deaths from other causes (synthetic HIP data)", xlabel="Years")
plt.show()

"""
![The test process among resampled ones, on synthetic data](figures/hip-competing-risk.png)

This is the paper's Figure 4. The observed process looks like those drawn under the null, so nothing
speaks against the assumption.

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

With so rare an event, B(t) is close to a difference in risks: by year 10, screening has prevented
about 2 deaths from breast cancer among 1,000 women screened.
"""
