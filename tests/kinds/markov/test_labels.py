from streamci import Markov

LOG = {"state": ["a", "b", "a"], "action": ["run", "run", "RUN"], "next_state": ["b", "a", "b."]}


def test_states_and_actions_that_look_alike_get_a_note():
    chain = Markov(discount=0.9)
    chain.update_many(**LOG, reward=1)
    states, actions = chain.report().notes[:2]
    assert "'b' and 'b.'" in states
    assert "'RUN' and 'run'" in actions


def test_a_label_outside_the_model_is_told_which_one_it_resembles():
    chain = Markov(model={"actions": ["run"]}, discount=0.9)
    chain.update_many(**LOG, reward=1)
    assert chain.rejections[0].reason.endswith("looks like 'run'")
